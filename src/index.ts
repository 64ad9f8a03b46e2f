// First, so that its check for bundling runs before any dependency loads.
import './messages/worker-url.js';

export { disk } from './array/disk.js';
export { ElementArray, SerializedElementArray } from './array/element-array.js';
export { ForwardingArray } from './array/forwarding-array.js';
export type {
  DiskOptions,
  Kernel,
  KernelContext,
  KernelOptions,
  Operand,
  OutputOptions,
  SetOptions,
  Widened,
} from './array/options.js';
export type { Pipeline } from './array/pipeline.js';
export type { Selector } from './array/view-steps.js';
export { zip } from './array/zip.js';
export type { Executor } from './compute/executor.js';
export { kernel, type ModuleKernel } from './compute/kernel.js';
export type { Progress, ProgressOptions } from './compute/progress.js';
export { type DictOptions, diskDict } from './dict/disk-dict.js';
export { type DictPipeline, SerializedElementDict } from './dict/serialized-element-dict.js';
export type { ErrorCode } from './errors/errors.js';
export { type PoolOptions, WorkerPool } from './pool/worker-pool.js';
export type { Index, Shape } from './shapes/shape.js';
export type { OpenOptions, StoreOptions } from './store/options.js';
export type { Block } from './values/block.js';
export { release } from './values/release.js';
