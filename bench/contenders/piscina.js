import { Piscina } from 'piscina';

/**
 * No store at all, for the first result: what any library on a pool of threads must pay.
 * @param {string} _folder
 * @param {import('../jobs/index.js').Settings} settings
 * @returns {Promise<Partial<import('./index.js').Store>>}
 */
export async function open(_folder, { threads }) {
  const filename = new URL('./piscina-task.js', import.meta.url).href;
  const pool = new Piscina({ filename, minThreads: 1, maxThreads: threads });
  const values = [];
  return {
    put: async (index, value) => values.splice(index, 1, value),
    async map() {
      const results = await Promise.all(values.map((value) => pool.run(value)));
      return { get: async (index) => results[index] };
    },
    close: () => pool.destroy(),
  };
}
