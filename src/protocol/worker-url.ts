/** The URL of a compiled module in workers/. */
export function workerUrl(path: string): URL {
  return new URL(`../../workers/${path}`, import.meta.url);
}
