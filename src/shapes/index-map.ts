import { lengthOf, type Shape } from './shape.js';

/** Where a view's elements lie in its parent: at `offset` plus each coordinate times its stride. */
export interface Step {
  shape: Shape;
  strides: readonly number[];
  offset: number;
}

/** The steps from a view down to a store, outermost first. No steps is the identity. */
export type IndexMap = readonly Step[];

/** The parent's index for a view's index. */
export function mapIndex(map: IndexMap, index: number): number {
  let current = index;
  for (const { shape, strides, offset } of map) {
    let rest = current;
    current = offset;
    for (let axis = shape.length - 1; axis >= 0; axis--) {
      const coordinate = rest % shape[axis];
      rest = (rest - coordinate) / shape[axis];
      current += coordinate * strides[axis];
    }
  }
  return current;
}

/** Whether several indices lead to one element, as after broadcasting. Such a map has no inverse. */
export function repeats(map: IndexMap): boolean {
  return map.some(({ shape, strides }) => strides.some((stride, axis) => stride === 0 && shape[axis] > 1));
}

/** The inverse of a map that does not repeat. It gives undefined for an element that is not in the view. */
export function invertMap(map: IndexMap): (index: number) => number | undefined {
  const inverses = map.map(invertStep).reverse();
  return (index) => {
    let current: number | undefined = index;
    for (const inverse of inverses) if (current !== undefined) current = inverse(current);
    return current;
  };
}

/** The strides of a shape's own row-major order. */
export function stridesOf(shape: Shape): number[] {
  const strides = new Array<number>(shape.length);
  for (let axis = shape.length - 1, stride = 1; axis >= 0; stride *= shape[axis--]) strides[axis] = stride;
  return strides;
}

/** Each stride exceeds the reach of all smaller ones, so dividing by them in turn finds the coordinates. */
function invertStep({ shape, strides, offset }: Step): (index: number) => number | undefined {
  if (lengthOf(shape) === 0) return () => undefined;
  const weights = stridesOf(shape);
  const axes = [...shape.keys()]
    .filter((axis) => shape[axis] > 1)
    .sort((a, b) => Math.abs(strides[b]) - Math.abs(strides[a]));
  const lowest = axes.reduce((sum, axis) => sum + Math.min(0, strides[axis] * (shape[axis] - 1)), offset);
  return (index) => {
    let rest = index - lowest;
    let result = 0;
    for (const axis of axes) {
      const stride = Math.abs(strides[axis]);
      const steps = (rest - (rest % stride)) / stride;
      if (rest < 0 || steps >= shape[axis]) return undefined;
      rest %= stride;
      result += (strides[axis] < 0 ? shape[axis] - 1 - steps : steps) * weights[axis];
    }
    return rest === 0 ? result : undefined;
  };
}
