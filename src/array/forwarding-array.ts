import type { Elements } from '../store/elements.js';
import { BACKING, ELEMENTS, elementsOf } from './access.js';
import { BackedArray, ElementArray, followShape } from './element-array.js';
import { type Hook, HookedElements } from './hooked-elements.js';
import type { AnyArray, OutputOptions } from './options.js';
import { type Pipeline, WRAPPING } from './pipeline.js';

/**
 * An array that passes every call to its `parent`. A subclass adds fields and overrides only what differs.
 *
 * Overriding a method changes that method alone. Overriding `readElement`, `hasElement`, `writeElement` or
 * `deleteElement` changes every call that reads or writes, bulk calls included. The wrapper answers the calls
 * that such a hook bears on itself: they use the parent's hooks and `wrap`, but not its other methods.
 */
export class ForwardingArray<T> extends BackedArray<T> {
  /** The wrapped array. Closing the wrapper closes it. */
  readonly parent: ElementArray<T>;

  /** @param parent Any array, another wrapper included. */
  constructor(parent: ElementArray<T>) {
    elementsOf(parent, 'The parent');
    super(parent.shape);
    this.parent = parent;
    followShape(this, () => parent.shape);
  }

  /**
   * Receives each array that is derived from this one, such as a view or the result of `map`, and gives
   * what the caller gets. Override it to carry your fields over. By default the result is left as it is.
   * It already reflects an overridden `readElement`, so wrapping it in the same class would apply that twice.
   * It does not get an `into`, or a result of `zip`. The calls' declared types stay, so narrow with `instanceof`.
   */
  wrap(result: AnyArray): AnyArray {
    return result;
  }

  /** Waits for pending work, then closes the parent. */
  override close(): Promise<void> {
    const elements = this[ELEMENTS];
    if (elements === this[BACKING]) return this.parent.close();
    return elements.gates[0].close().then(() => this.parent.close());
  }

  /** @internal */
  override get [BACKING](): Elements {
    return this.parent[ELEMENTS];
  }
}

/** The members of the base class that are the same for a wrapper, or are written out above. */
type Own =
  | 'shape'
  | 'ndim'
  | 'length'
  | 'close'
  | Hook
  | Exclude<Extract<keyof AnyArray, symbol>, typeof Symbol.asyncIterator>;

/**
 * How each member is passed on. Its type makes a new member of the base class a compile error until it is here.
 *
 * - `always`: to the parent.
 * - `read`: to the parent, unless a hook changes reading. `compute` and `lazy` also wrap the result.
 * - `write`: to the parent, unless there is any hook. `view` also wraps the result.
 */
const FORWARDING: Record<
  Exclude<keyof AnyArray, Own>,
  'always' | 'read' | 'compute' | 'lazy' | 'write' | 'view'
> = {
  pathname: 'always',
  attributes: 'always',
  diskBytes: 'always',
  filename: 'always',
  assignedCount: 'read',
  has: 'read',
  get: 'read',
  getCached: 'read',
  prefetch: 'read',
  getRange: 'read',
  getMany: 'read',
  toArray: 'read',
  entries: 'read',
  values: 'read',
  [Symbol.asyncIterator]: 'read',
  forEach: 'read',
  reduce: 'read',
  treeReduce: 'read',
  sum: 'read',
  map: 'compute',
  add: 'compute',
  subtract: 'compute',
  multiply: 'compute',
  divide: 'compute',
  lazy: 'lazy',
  set: 'write',
  setRange: 'write',
  setMany: 'write',
  delete: 'write',
  slice: 'view',
  select: 'view',
  transpose: 'view',
  reshape: 'view',
};

/** Gives a result that a wrapper made itself the fields that it would have had from the parent. */
function wrapFromInside(array: AnyArray, result: AnyArray): AnyArray {
  return array instanceof ForwardingArray ? array.wrap(wrapFromInside(array.parent, result)) : result;
}

for (const name of Reflect.ownKeys(FORWARDING) as (keyof typeof FORWARDING)[]) {
  const rule = FORWARDING[name];
  const base = Object.getOwnPropertyDescriptor(ElementArray.prototype, name) as PropertyDescriptor;
  const goesToParent = (wrapper: ForwardingArray<unknown>): boolean => {
    const elements = wrapper[ELEMENTS];
    if (rule === 'always' || elements === wrapper[BACKING]) return true;
    return rule !== 'write' && rule !== 'view' && elements instanceof HookedElements && elements.readsThrough;
  };
  function get(this: ForwardingArray<unknown>): unknown {
    return goesToParent(this) ? Reflect.get(this.parent, name) : base.get?.call(this);
  }
  function value(this: ForwardingArray<unknown>, ...args: unknown[]): unknown {
    const isForwarded = goesToParent(this);
    const theirs: unknown = this.parent[name];
    // A field of the parent's may hide a method: `values` is a natural name for one.
    const method = isForwarded && typeof theirs === 'function' ? theirs : base.value;
    const result = method.apply(isForwarded ? this.parent : this, args);
    const wrap = (array: AnyArray): AnyArray =>
      isForwarded ? this.wrap(array) : wrapFromInside(this, array);
    if (rule === 'view') return wrap(result);
    if (rule === 'lazy') return (result as Pipeline<unknown>)[WRAPPING](wrap);
    if (rule !== 'compute') return result;
    const into = (args[1] as OutputOptions | undefined)?.into;
    return Promise.resolve(result).then((array: AnyArray) => (array === into ? array : wrap(array)));
  }
  Object.defineProperty(ForwardingArray.prototype, name, base.get ? { ...base, get } : { ...base, value });
}
