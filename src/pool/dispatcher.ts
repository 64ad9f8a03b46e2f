import { Queue } from '../async/queue.js';
import { spareMemory } from '../memory/spare-memory.js';
import type { Plan } from '../messages/plan.js';
import { receiveError } from '../messages/sent-error.js';
import type { Tasks } from '../messages/tasks.js';
import { TASKS_PER_THREAD, Thread, type Transfer } from './thread.js';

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

/** A thread, and the tasks that it has been sent. */
interface Lane {
  thread: Thread;
  tasks: Task[];
}

/**
 * Hands tasks to threads in order, within a budget of bytes. Threads start when they are needed.
 *
 * A kernel has its thread to itself, so that its death takes nothing else along. A file task may wait in
 * the thread behind another, which spares the worker a pause for each round trip.
 */
export class Dispatcher {
  readonly #threads: number;
  readonly #maxBytes: number;
  readonly #queue = new Queue<Task>();
  /** The last to finish is the first to be used again: its caches and spare memory are warm. */
  #idle: Thread[] = [];
  /** In the order in which their current tasks began. */
  readonly #busy = new Set<Lane>();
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
      if (this.#bytes > 0 && this.#bytes + (task.cost ?? 0) > this.#maxBytes) return;
      try {
        const lane = this.#laneFor(task);
        if (!lane) return;
        void this.#execute(this.#queue.shift(), lane);
      } catch (error) {
        this.#queue.shift().reject(error);
      }
    }
  }

  #laneFor(task: Task): Lane | undefined {
    if (this.#busy.size < this.#threads + this.#waitingOnHost) {
      this.#idle = this.#idle.filter((thread) => thread.isAlive);
      return { thread: this.#idle.pop() ?? new Thread(), tasks: [] };
    }
    if (!isFileTask(task)) return undefined;
    for (const lane of this.#busy) {
      if (lane.tasks.length < TASKS_PER_THREAD && lane.tasks.every(isFileTask) && lane.thread.isAlive)
        return lane;
    }
    return undefined;
  }

  async #execute(task: Task, lane: Lane): Promise<void> {
    const { kind, input, plan, cost = 0 } = task;
    lane.tasks.push(task);
    this.#busy.add(lane);
    this.#bytes += cost;
    task.thread = lane.thread;
    try {
      const spares = spareMemory.lend(task.returns ?? 0);
      const transfer = [...(task.transfer ?? []), ...spares];
      const bytes = transfer.reduce((sum, item) => sum + ('byteLength' in item ? item.byteLength : 0), 0);
      const reply = await lane.thread.run({ kind, input, plan, spares, bytes }, transfer);
      for (const spare of reply.spares) spareMemory.give(spare);
      if ('error' in reply) task.reject(receiveError(reply.error));
      else task.resolve(reply.value);
    } catch (error) {
      task.reject(error);
    }
    task.thread = undefined;
    this.#bytes -= cost;
    lane.tasks.splice(lane.tasks.indexOf(task), 1);
    this.#busy.delete(lane);
    if (lane.tasks.length > 0) this.#busy.add(lane);
    else this.#idle.push(lane.thread);
    // Later, so that tasks which fail at once do not nest.
    queueMicrotask(() => this.#admit());
  }
}

function isFileTask({ kind }: Task): boolean {
  return kind === 'files' || kind === 'slice';
}
