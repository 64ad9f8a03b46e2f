import type { Elements } from '../store/elements.js';
import { BackedArray, ElementArray } from './element-array.js';
import { HookedElements } from './hooked-elements.js';
import { BACKING, ELEMENTS, elementsOf } from './internals.js';
import type { AnyArray, OutputOptions } from './options.js';
import type { Pipeline } from './pipeline.js';

/**
 * An array that passes every call to its `parent`. A subclass adds fields and overrides only what differs.
 *
 * Overriding a method changes that method alone. Overriding `readElement`, `hasElement`, `writeElement` or
 * `deleteElement` changes every call that reads or writes, bulk calls included.
 */
export class ForwardingArray<T> extends BackedArray<T> {
  /** The wrapped array. Closing the wrapper closes it. */
  readonly parent: ElementArray<T>;

  /** @param parent Any array, another wrapper included. */
  constructor(parent: ElementArray<T>) {
    elementsOf(parent, 'The parent');
    super(parent.shape);
    this.parent = parent;
  }

  /**
   * Receives each array that is derived from this one, such as a view or the result of `map`, and gives
   * what the caller gets. Override it to carry your fields over. By default the result is left as it is.
   */
  wrap(result: AnyArray): AnyArray {
    return result;
  }

  /** @internal */
  override get [BACKING](): Elements {
    return this.parent[ELEMENTS];
  }
}

/** The members of the base class that a wrapper does not pass on, as they are the same for it. */
type Own = 'shape' | 'ndim' | 'length' | `${'read' | 'write' | 'has' | 'delete'}Element` | symbol;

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
  close: 'always',
  assignedCount: 'read',
  has: 'read',
  get: 'read',
  getCached: 'read',
  getRange: 'read',
  getMany: 'read',
  toArray: 'read',
  entries: 'read',
  values: 'read',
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

for (const [name, rule] of Object.entries(FORWARDING)) {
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
    const result = goesToParent(this)
      ? Reflect.get(this.parent, name).apply(this.parent, args)
      : base.value.apply(this, args);
    if (rule === 'view') return this.wrap(result);
    if (rule === 'lazy') return (result as Pipeline<unknown>).wrapping((array) => this.wrap(array));
    if (rule !== 'compute') return result;
    const into = (args[1] as OutputOptions | undefined)?.into;
    return Promise.resolve(result).then((array: AnyArray) => (array === into ? array : this.wrap(array)));
  }
  Object.defineProperty(ForwardingArray.prototype, name, base.get ? { ...base, get } : { ...base, value });
}
