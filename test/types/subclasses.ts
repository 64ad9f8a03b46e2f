import {
  disk,
  ElementArray,
  ForwardingArray,
  type Operand,
  type OutputOptions,
  type Widened,
  zip,
} from 'serialized-element-arrays';
import { exactly } from './exactly.js';

class Names extends ElementArray<string> {
  readonly #names = new Map<number, string>();

  readElement(index: number): string {
    return this.#names.get(index) ?? '';
  }

  override writeElement(index: number, name: string): void {
    this.#names.set(index, name);
  }

  override hasElement(index: number): boolean {
    return this.#names.has(index);
  }
}
exactly<ElementArray<number>>()(await new Names([2]).map((name) => name.length));

// @ts-expect-error: readElement is required
export class Unreadable extends ElementArray<number> {}

class Measured<T> extends ForwardingArray<T> {
  readonly unit: string;

  constructor(parent: ElementArray<T>, unit: string) {
    super(parent);
    this.unit = unit;
  }

  override wrap<U>(result: ElementArray<U>): Measured<U> {
    return new Measured(result, this.unit);
  }

  override add(other: Operand, options?: OutputOptions) {
    if (other instanceof Measured && other.unit !== this.unit) throw new Error('The units differ.');
    return super.add(other, options);
  }

  override async subtract(other: Operand, options?: OutputOptions): Promise<ElementArray<Widened<T>>> {
    return super.subtract(other, options);
  }
}

class Doubled extends ForwardingArray<number> {
  override async readElement(index: number): Promise<number> {
    return 2 * (await super.readElement(index));
  }

  override wrap(result: ElementArray<number>) {
    return new Measured(result, 'pairs');
  }

  override async add(other: Operand): Promise<ElementArray<number>> {
    return super.add(other);
  }
}

const metres = new Measured(await disk([1, 2]), 'm');
exactly<Measured<number>>()(metres);
exactly<number>()(await (await metres.add(new Doubled(metres))).get(0));
exactly<[number, string][]>()(await zip(metres, new Names([2])).toArray());
exactly<number>()(await (await disk(metres)).get(0));
export const erased: ElementArray<unknown> = metres;
