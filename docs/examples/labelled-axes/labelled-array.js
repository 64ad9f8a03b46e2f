import { ForwardingArray } from 'serialized-element-arrays';

/**
 * An array with a unit, and with a name and labels for each axis. It leaves reading alone, so its elements
 * are still read inside the workers.
 */
export class LabelledArray extends ForwardingArray {
  /**
   * @param parent Any array.
   * @param axes One `{ name, labels }` for each axis.
   * @param unit The unit of the numbers in the elements.
   */
  constructor(parent, axes, unit) {
    super(parent);
    if (axes.length !== this.ndim || axes.some(({ labels }, n) => labels.length !== this.shape[n])) {
      throw new RangeError(`The labels do not fit the shape [${this.shape}].`);
    }
    this.axes = axes;
    this.unit = unit;
  }

  /** Results that keep the shape keep the labels. The others come back as plain arrays. */
  wrap(result) {
    return String(result.shape) === String(this.shape)
      ? new LabelledArray(result, this.axes, this.unit)
      : result;
  }

  /** A view with some axes fixed by label, as in `at({ site: 'north' })`. */
  at(choice) {
    const selectors = this.axes.map(() => null);
    for (const [name, label] of Object.entries(choice)) {
      const axis = this.axes.findIndex((axis) => axis.name === name);
      if (!this.axes[axis]?.labels.includes(label)) throw new RangeError(`There is no ${name} ${label}.`);
      selectors[axis] = this.axes[axis].labels.indexOf(label);
    }
    const kept = this.axes.filter((_, axis) => selectors[axis] === null);
    return new LabelledArray(this.parent.select(selectors), kept, this.unit);
  }

  /** The labels move with their axes. `wrap` alone would get a square array wrong. */
  transpose(order = [...this.axes.keys()].reverse()) {
    const axes = order.map((axis) => this.axes[axis]);
    return new LabelledArray(this.parent.transpose(order), axes, this.unit);
  }

  /** A range may reverse an axis and keep its length, so this gives a plain view. Use `at` to keep labels. */
  select(selectors) {
    return this.parent.select(selectors);
  }

  /** Adds as the parent does, but refuses another unit. */
  async add(other, options) {
    if (other instanceof LabelledArray && other.unit !== this.unit) {
      throw new TypeError(`Can't add ${other.unit} to ${this.unit}.`);
    }
    return super.add(other, options);
  }

  /** The same quantities in another unit. */
  async to(unit, factor) {
    return new LabelledArray(await this.parent.multiply(factor), this.axes, unit);
  }
}
