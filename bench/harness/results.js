import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { settingsFor } from './plan.js';

/**
 * @typedef {object} Measurement
 * @property {number[]} values One per run, in the row's unit.
 * @property {string} date When the command that measured it started.
 * @property {object} settings
 * @property {string} [version]
 */

/** Raw figures by row and entrant, kept in a JSON file so that filtered runs add up to one table. */
export class Results {
  #file;
  #threads;
  /** @type {Record<string, Record<string, Measurement>>} */
  #rows;

  /** @param {string} file @param {number} threads */
  constructor(file, threads) {
    this.#file = file;
    this.#threads = threads;
    this.#rows = existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : {};
  }

  /**
   * Replaces an entrant's figures and saves. `undefined` drops them.
   * @param {import('../jobs/index.js').Row} row
   * @param {string} entrant
   * @param {Measurement | undefined} measurement
   */
  set(row, entrant, measurement) {
    this.#rows[row.name] = { ...this.#rows[row.name], [entrant]: measurement };
    mkdirSync(dirname(this.#file), { recursive: true });
    writeFileSync(`${this.#file}.new`, JSON.stringify(this.#rows, null, 2));
    renameSync(`${this.#file}.new`, this.#file);
  }

  /**
   * The row's measured entrants, leaving out figures taken with other sizes or threads.
   * @param {import('../jobs/index.js').Row} row
   */
  summarize(row) {
    return row.entrants.flatMap((entrant) => {
      const measurement = this.#rows[row.name]?.[entrant];
      const settings = settingsFor(row, entrant, { threads: this.#threads });
      if (!isDeepStrictEqual(measurement?.settings, settings)) return [];
      const sorted = measurement.values.toSorted((a, b) => a - b);
      const median = (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
      return [{ ...measurement, entrant, median, min: sorted[0], max: sorted.at(-1) }];
    });
  }
}
