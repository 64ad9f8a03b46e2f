/** Like `Promise.all`, but a failure is reported only when all have settled, so nothing runs on unseen. */
export async function settleAll<T>(promises: readonly Promise<T>[]): Promise<T[]> {
  try {
    return await Promise.all(promises);
  } catch (error) {
    await Promise.allSettled(promises);
    throw error;
  }
}
