import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { sendError } from '../messages/sent-error.js';
import type { Computed, HostReply, HostRequest, Item, Partials } from '../messages/tasks.js';
import type { Transfer } from '../pool/thread.js';
import { addBuffers } from '../values/packed.js';
import type { Session, SessionSetup } from './executor.js';

/** Runs a computation's tasks on the caller's own pool. */
export class LocalSession implements Session {
  readonly concurrency: number;
  /** A hundred times the cost of a round trip, and short enough not to hold up a `get`. */
  readonly taskMilliseconds = 25;
  readonly #setup: SessionSetup;

  constructor(setup: SessionSetup) {
    this.concurrency = setup.engine.threads;
    this.#setup = setup;
  }

  compute(items: Item[], { cost, returns }: { cost: number; returns: number }): Promise<Computed> {
    const { engine, plan, signal } = this.#setup;
    const buffers = new Set<ArrayBuffer>();
    for (const { operands } of items) {
      for (const operand of operands) if (typeof operand !== 'number') addBuffers(operand, buffers);
    }
    // A task that waits for the main thread must hold no budget: what it waits for may need some.
    return this.#withHost(buffers, (transfer, host) =>
      engine.dispatcher.run(
        'compute',
        { items, host },
        { plan, signal, transfer, returns, cost: host ? 0 : cost },
      ),
    );
  }

  merge(partials: Partials): Promise<Computed> {
    const { engine, plan, signal } = this.#setup;
    const buffers = new Set<ArrayBuffer>();
    const collect = (node: Partials): void => {
      if (!Array.isArray(node)) {
        addBuffers(node, buffers);
        return;
      }
      collect(node[0]);
      collect(node[1]);
    };
    collect(partials);
    return this.#withHost(buffers, (transfer, host) =>
      engine.dispatcher.run('merge', { partials, host }, { plan, signal, transfer }),
    );
  }

  async close(): Promise<void> {}

  /** Gives a task a port through which to read the inputs that only this thread can. */
  async #withHost(
    buffers: Set<ArrayBuffer>,
    run: (transfer: Iterable<Transfer>, host?: MessagePort) => Promise<Computed>,
  ): Promise<Computed> {
    const { engine, readInput } = this.#setup;
    if (!readInput) return run(buffers);
    const { port1, port2 } = new MessageChannel();
    port1.on('message', async (request: HostRequest) => {
      const transfer = new Set<ArrayBuffer>();
      let reply: HostReply;
      try {
        const value = await engine.dispatcher.whileWaiting(() => readInput(request));
        addBuffers(value, transfer);
        reply = { id: request.id, value };
      } catch (error) {
        reply = { id: request.id, error: sendError(error) };
      }
      port1.postMessage(reply, [...transfer]);
    });
    try {
      return await run([...buffers, port2], port2);
    } finally {
      port1.close();
    }
  }
}
