import type { Lifetime } from '../pool/lifetime.js';
import type { Elements } from '../store/elements.js';
import { MappedElements } from '../store/mapped-elements.js';

/**
 * The elements from `first` up to `end`, under their own indices, with holes in place of the rest. It is for
 * one step of a call that has entered the array's lifetimes already, so a waiting `close()` does not stop it.
 */
export class Stretch extends MappedElements {
  override readonly lifetimes: readonly Lifetime[] = [];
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
