import type { Plan } from '../protocol/plan.js';
import { receiveError } from '../protocol/sent-error.js';
import { spareMemory } from '../protocol/spare-memory.js';
import type { Tasks } from '../protocol/tasks.js';
import { Queue } from './queue.js';
import { Thread, type Transfer } from './thread.js';

/** How to run a task. */
export interface RunOptions {
  plan?: Plan;
  transfer?: Iterable<Transfer>;
  /** The element bytes that it holds while it runs. */
  cost?: number;
  /** The bytes that it will send back, so that it can be given spare memory for them. */
  returns?: number;
  /** Drops it from the queue, or cancels it between two elements. */
  signal?: AbortSignal;
}

interface Task extends RunOptions {
  kind: keyof Tasks;
  input: Tasks[keyof Tasks]['input'];
  thread?: Thread;
  resolve(output: unknown): void;
  reject(error: unknown): void;
}

/** Hands tasks to threads in order, one each, within a budget of bytes. Threads start when they are needed. */
export class Dispatcher {
  readonly #threads: number;
  readonly #maxBytes: number;
  readonly #queue = new Queue<Task>();
  /** The last to finish is the first to be used again: its caches and spare memory are warm. */
  #idle: Thread[] = [];
  #running = 0;
  #waitingOnHost = 0;
  #bytes = 0;

  constructor(threads: number, maxBytes: number) {
    this.#threads = threads;
    this.#maxBytes = maxBytes;
  }

  /** Runs a task. It is sent during this call if a thread is free. */
  run<Kind extends keyof Tasks>(
    kind: Kind,
    input: Tasks[Kind]['input'],
    options: RunOptions = {},
  ): Promise<Tasks[Kind]['output']> {
    const { signal } = options;
    let cancel: () => void;
    const done = new Promise<Tasks[Kind]['output']>((resolve, reject) => {
      signal?.throwIfAborted();
      const task: Task = { ...options, kind, input, resolve, reject };
      cancel = () => {
        if (task.thread) return task.thread.cancel();
        reject(signal?.reason);
        this.#admit();
      };
      signal?.addEventListener('abort', cancel);
      this.#queue.push(task);
      this.#admit();
    });
    return signal ? done.finally(() => signal.removeEventListener('abort', cancel)) : done;
  }

  /** Allows one more thread while a task waits for `work`, which may need a thread itself. */
  async whileWaiting<T>(work: () => Promise<T>): Promise<T> {
    this.#waitingOnHost++;
    try {
      this.#admit();
      return await work();
    } finally {
      this.#waitingOnHost--;
    }
  }

  /** Ends the threads. No task may be running. */
  async close(): Promise<void> {
    await Promise.all(this.#idle.splice(0).map((thread) => thread.stop()));
  }

  #admit(): void {
    for (let task = this.#queue.first; task; task = this.#queue.first) {
      if (task.signal?.aborted) {
        this.#queue.shift();
        continue;
      }
      const fits = this.#bytes === 0 || this.#bytes + (task.cost ?? 0) <= this.#maxBytes;
      if (!fits || this.#running >= this.#threads + this.#waitingOnHost) return;
      void this.#execute(this.#queue.shift());
    }
  }

  async #execute(task: Task): Promise<void> {
    const { kind, input, plan, cost = 0 } = task;
    this.#running++;
    this.#bytes += cost;
    try {
      this.#idle = this.#idle.filter((thread) => thread.isAlive);
      task.thread = this.#idle.pop() ?? new Thread();
      const spares = spareMemory.lend(task.returns ?? 0);
      const transfer = [...(task.transfer ?? []), ...spares];
      const bytes = transfer.reduce((sum, item) => sum + ('byteLength' in item ? item.byteLength : 0), 0);
      const reply = await task.thread.run({ kind, input, plan, spares, bytes }, transfer);
      this.#idle.push(task.thread);
      for (const spare of reply.spares) spareMemory.give(spare);
      if ('error' in reply) task.reject(receiveError(reply.error));
      else task.resolve(reply.value);
    } catch (error) {
      task.reject(error);
    }
    task.thread = undefined;
    this.#running--;
    this.#bytes -= cost;
    // Later, because a thread that can't be started fails at once, and the next task would then recurse.
    queueMicrotask(() => this.#admit());
  }
}
