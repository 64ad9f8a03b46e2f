// First, so that its check for bundling runs before any dependency loads.
import '../messages/worker-url.js';

export { BullMQExecutor, type BullMQExecutorOptions } from './bullmq-executor.js';
