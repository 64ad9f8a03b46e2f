import assert from 'node:assert/strict';
import fc from 'fast-check';

// A table maps each call's name to [arguments, act, expect, manner]. `act` makes the call on the subject.
// `expect` makes it on the model, or is the code that the call must fail with. The manner is 'guesses' for a
// synchronous answer that counts pending writes as done, 'assigns' for a call whose writes those answers count
// only once it has made them, and 'lingers' for a loop, which sees later writes.

/** Small values, and buffers on both sides of the size at which they are borrowed. */
export const values = fc.oneof(
  fc.integer(),
  fc.constantFrom(undefined, null, 'text'),
  fc.nat(255).map((byte) => Uint8Array.of(byte)),
  fc.nat(255).map((byte) => new Uint8Array(66_000).fill(byte)),
);

/** Random scripts of the calls in a table. About one call in four is awaited. */
export function calls(table) {
  const isAwaited = fc.nat(3).map((n) => n === 3);
  const each = Object.entries(table).map(([name, [args]]) =>
    fc.tuple(fc.constant(name), fc.tuple(...args), isAwaited),
  );
  return fc.array(fc.oneof(...each), { maxLength: 40, size: 'max' });
}

function outcomeOf(error) {
  if (error.code === undefined) throw error;
  return { code: error.code };
}

function expectedOutcome(expect, model, args) {
  if (typeof expect === 'string') return { code: expect };
  try {
    return { value: structuredClone(expect(model, ...structuredClone(args))) };
  } catch (error) {
    return outcomeOf(error);
  }
}

/** Runs a script on a subject and on its model, and asserts that each call has the same outcome on both. */
export async function replay(script, table, subject, model) {
  const actual = [];
  const expected = [];
  const failing = [];
  for (const [name, args, isAwaited] of script) {
    const [, act, expect, manner] = table[name];
    if (manner && manner !== 'assigns') await Promise.all(failing);
    const outcome = (async () => act(subject, ...args))().then((value) => ({ value }), outcomeOf);
    actual.push(outcome);
    expected.push(expectedOutcome(expect, model, args));
    if (typeof expect === 'string' || manner === 'assigns') failing.push(outcome);
    if (isAwaited || manner === 'lingers') await outcome;
  }
  for (const [n, outcome] of (await Promise.all(actual)).entries()) {
    assert.deepEqual(outcome, expected[n], `call ${n}, ${script[n][0]}`);
  }
}
