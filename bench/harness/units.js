import { MiB } from '../workload/elements.js';

/**
 * How each unit follows from a run's time. Where it does not, the job supplies the figure.
 * @type {Record<string, { higherIsBetter?: boolean, from?(seconds: number, settings: any): number }>}
 */
export const units = {
  'MiB/s': {
    higherIsBetter: true,
    from: (seconds, { bytes, count, passes }) => (bytes * count * passes) / MiB / seconds,
  },
  ms: { from: (seconds) => seconds * 1e3 },
  'µs/element': { from: (seconds, { count, passes }) => (seconds * 1e6) / (count * passes) },
  MiB: {},
  bytes: {},
  '× compute': {},
};

/** Three significant digits, which is more than the noise allows anyway. @param {number} value */
export function formatNumber(value) {
  return value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
}
