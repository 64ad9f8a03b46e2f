import { MessageChannel, type MessagePort } from 'node:worker_threads';

/** Buffers of cached values: many callers may hold them, so none may take them. */
export const pinnedBuffers = new WeakSet<ArrayBufferLike>();

/**
 * Moves a buffer's memory to a new ArrayBuffer, with no copy, leaving the old one empty.
 * @returns undefined if it can't be moved, as with WebAssembly memory.
 */
export function detach(buffer: ArrayBuffer): ArrayBuffer | undefined {
  if (pinnedBuffers.has(buffer)) return undefined;
  try {
    const moved = structuredClone(buffer, { transfer: [buffer] });
    // Node 20 copies what it can't move, where later versions throw.
    return buffer.byteLength === 0 ? moved : undefined;
  } catch {
    return undefined;
  }
}

let closedPort: MessagePort | undefined;

/** Returns a buffer's memory to the allocator now, not at some later garbage collection. */
export function free(buffer: ArrayBuffer): void {
  const transfer: unknown = Reflect.get(buffer, 'transfer');
  if (typeof transfer === 'function') {
    transfer.call(buffer, 0);
    return;
  }
  // Node 20 has no `transfer`, but it drops a message sent to a closed port, with the memory it carries.
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, [buffer]);
}
