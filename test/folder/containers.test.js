import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, test } from 'node:test';
import { SerializedElementArray } from 'serialized-element-arrays';
import { unlockFolder } from '../../dist/src/folder/lock.js';
import { findAbandoned } from '../../dist/src/folder/sweep.js';
import { NEEDS_CONTAINERS, needs, startIn, succeeds } from '../support/container.js';
import { runProgram, WITHOUT_WATCHER } from '../support/program.js';
import { scratchFolder } from '../support/scratch.js';

const BLOCK = 'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);';

/** Starts a program that has a kept store and a temporary one open in a folder, and then runs `rest`. */
async function startOwner(t, place, path, rest = BLOCK) {
  const owner = startIn(
    place,
    `import { writeSync } from 'node:fs';
    ${WITHOUT_WATCHER}
    const path = ${JSON.stringify(path)};
    globalThis.stores = [await sea.disk([], { path, name: 'kept' }), await sea.SerializedElementArray.create([1], { path })];
    writeSync(1, 'ready');
    ${rest}`,
  );
  t.after(() => owner.child.kill('SIGKILL'));
  await owner.printed('ready');
  return owner;
}

async function assertHeld(path, message = /is open for writing/) {
  await assert.rejects(SerializedElementArray.open(join(path, 'kept')), { code: 'ERR_LOCKED', message });
  assert.deepEqual(await findAbandoned(path), []);
  assert.equal(fs.readdirSync(path).length, 2);
}

async function assertTakenOver(path) {
  await (await SerializedElementArray.open(join(path, 'kept'))).close();
  assert.deepEqual(fs.readdirSync(path, { recursive: true }).sort(), [
    'kept',
    'kept/index.log',
    'kept/store.json',
  ]);
}

describe('an owner in a container', { ...NEEDS_CONTAINERS, concurrency: 2 }, () => {
  for (const [means, image] of Object.entries({
    'the flock command': { withoutAddons: true },
    koffi: { withoutFlock: true },
    'a socket': { withoutFlock: true, withoutAddons: true },
  })) {
    test(`that locks by ${means} keeps its stores while it is blocked or stopped, and not once it is killed`, async (t) => {
      // Too long for a socket's address, and another path inside the container.
      const [path, inside] = ['out', 'in'].map((name) => join(scratchFolder(t), name.repeat(60)));
      for (const folder of [path, inside]) fs.mkdirSync(folder);
      const owner = await startOwner(t, { ...image, mount: [path, inside] }, inside);
      const live = fs.readdirSync(join(path, 'kept')).find((name) => name.endsWith('.live'));
      assert.equal(fs.statSync(join(path, 'kept', live)).isSocket(), means === 'a socket');
      await assertHeld(path, /process 1 on 'box-\w+'.*true\.$/);
      owner.kill('SIGSTOP');
      await assertHeld(path);
      await assert.rejects(unlockFolder(join(path, 'kept')), { code: 'ERR_LOCKED' });
      owner.kill('SIGKILL');
      await owner.ended;
      await assertTakenOver(path);
    });
  }

  test('that was killed before a restart of the machine loses its stores to the next container', async (t) => {
    const path = scratchFolder(t);
    const owner = await startOwner(t, { newBoot: true }, path);
    owner.kill('SIGKILL');
    await owner.ended;
    const { status, stderr } = await startIn(
      {},
      `await (await sea.SerializedElementArray.open(${JSON.stringify(join(path, 'kept'))})).close();`,
    ).ended;
    assert.deepEqual([status, stderr, fs.readdirSync(path)], [0, '', ['kept']]);
  });

  test('that ignores SIGTERM, as process 1 does, goes on with everything intact', async (t) => {
    const path = scratchFolder(t);
    const rest =
      'for await (const _ of process.stdin); await stores[1].set(0, 7); console.log(await stores[1].get(0));';
    const owner = await startOwner(t, {}, path, rest);
    owner.kill('SIGTERM');
    await assertHeld(path);
    owner.child.stdin.end();
    const { status, stdout } = await owner.ended;
    assert.deepEqual([status, stdout, fs.readdirSync(path)], [0, 'ready7\n', ['kept']]);
  });

  test('with the name and id of this machine, and another boot id, is not taken for dead', async (t) => {
    const path = scratchFolder(t);
    const owner = await startOwner(t, { clone: true }, path);
    await assertHeld(path, /another host or machine.*serialized-element-arrays unlock /);
    owner.kill('SIGKILL');
    await owner.ended;
    await assertTakenOver(path);
  });

  test('on another host, whose lock never reached this one, stands until unlock', async (t) => {
    const path = scratchFolder(t);
    const owner = await startOwner(t, { newBoot: true }, path);
    owner.kill('SIGKILL');
    await owner.ended;
    // What it would have written, had it seen the folder on a network file system.
    for (const name of fs.readdirSync(path, { recursive: true }).filter((file) => /lock\.\w+$/.test(file))) {
      const claim = JSON.parse(fs.readFileSync(join(path, name)));
      fs.writeFileSync(join(path, name), JSON.stringify({ ...claim, scope: 'nfs' }));
    }
    await assertHeld(path, /serialized-element-arrays unlock /);
    assert.equal((await unlockFolder(join(path, 'kept'))).length, 1);
    await (await SerializedElementArray.open(join(path, 'kept'))).close();
  });
});

const asRoot = needs(process.getuid?.() === 0 && succeeds(['unshare', '-pf', 'true']), 'this needs root');

test("another user can tell whether a container's owner lives", asRoot, async (t) => {
  const path = fs.mkdtempSync('/tmp/shared-');
  t.after(() => fs.rmSync(path, { recursive: true }));
  const owner = await startOwner(t, {}, path);
  for (const folder of [path, join(path, 'kept')]) fs.chmodSync(folder, 0o777);
  const lock = new URL('../../dist/src/folder/folder.js', import.meta.url);
  const attempt = async () => {
    const { stdout, stderr } = await runProgram(`const { Folder } = await import(${JSON.stringify(lock)});
      process.setuid(65534);
      console.log(await Folder.open(${JSON.stringify(join(path, 'kept'))}).then(() => 'opened', (error) => error.code));`);
    return (stdout + stderr).trim();
  };
  assert.equal(await attempt(), 'ERR_LOCKED');
  owner.kill('SIGKILL');
  await owner.ended;
  assert.equal(await attempt(), 'opened');
  assert.equal(fs.readdirSync(path).length, 2);
});

const withFuse = needs(
  !asRoot.skip && fs.existsSync('/dev/fuse') && succeeds(['bindfs', '--version']),
  'this needs root, FUSE and bindfs',
);

test(
  'under FUSE, an owner is judged only through the mount that it uses, and in its own boot',
  withFuse,
  async (t) => {
    const [disk, mounted] = ['disk-', 'fuse-'].map((prefix) => fs.mkdtempSync(join(tmpdir(), prefix)));
    execFileSync('bindfs', [disk, mounted]);
    t.after(() => {
      execFileSync('umount', ['--lazy', mounted]);
      for (const folder of [disk, mounted]) fs.rmSync(folder, { recursive: true });
    });
    for (const newBoot of [false, true]) {
      const path = join(mounted, String(newBoot));
      const owner = await startOwner(t, { newBoot }, path);
      await assertHeld(path);
      await assertHeld(join(disk, String(newBoot)), /serialized-element-arrays unlock /);
      owner.kill('SIGKILL');
      await owner.ended;
      if (newBoot) await assertHeld(path, /serialized-element-arrays unlock /);
      else assert.equal((await findAbandoned(path)).length, 1);
    }
  },
);
