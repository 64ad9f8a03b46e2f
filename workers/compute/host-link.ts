import type { MessagePort } from 'node:worker_threads';
import { receiveError } from '../../src/messages/sent-error.js';
import type { HostReply, HostRequest } from '../../src/messages/tasks.js';
import type { Packed } from '../../src/values/packed.js';

/** Asks the main thread for elements that only it can read. */
export class HostLink {
  readonly #port: MessagePort;
  readonly #waiting = new Map<number, (reply: HostReply) => void>();
  #nextId = 0;

  constructor(port: MessagePort) {
    this.#port = port.on('message', (reply: HostReply) => {
      this.#waiting.get(reply.id)?.(reply);
      this.#waiting.delete(reply.id);
    });
  }

  /** Fetches one element. */
  async read(request: Omit<HostRequest, 'id'>): Promise<Packed> {
    const id = this.#nextId++;
    this.#port.postMessage({ ...request, id });
    const reply = await new Promise<HostReply>((resolve) => this.#waiting.set(id, resolve));
    if ('error' in reply) throw receiveError(reply.error);
    return reply.value;
  }
}
