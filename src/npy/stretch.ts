import type { Elements } from '../store/elements.js';
import { MappedElements } from '../store/mapped-elements.js';

/** The elements from `first` up to `end`, under their own indices, with holes in place of the rest. */
export class Stretch extends MappedElements {
  readonly #first: number;
  readonly #end: number;

  constructor(parent: Elements, first: number, end: number) {
    super(parent, [], parent.length);
    this.#first = first;
    this.#end = end;
  }

  override has(index: number, settled?: boolean): boolean {
    return index >= this.#first && index < this.#end && super.has(index, settled);
  }
}
