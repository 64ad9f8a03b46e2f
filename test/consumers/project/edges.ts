export type { BullMQExecutor } from 'serialized-element-arrays/bullmq';
export type { exportNpy, importNpy } from 'serialized-element-arrays/npy';
export type { expr, Tensor } from 'serialized-element-arrays/tensor';
