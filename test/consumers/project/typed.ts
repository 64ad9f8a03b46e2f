import { disk, type ElementArray, kernel } from 'serialized-element-arrays';

async function main(kernels: string): Promise<void> {
  const tiles: ElementArray<Float64Array> = await disk([Float64Array.of(1, 2), Float64Array.of(3)]);
  const doubled = await tiles.map((tile) => {
    // A named function, which tsx wraps in a call of its own.
    const double = (x: number): number => 2 * x;
    return tile.map(double);
  });
  const squared = await tiles.map(kernel<Float64Array>(kernels, 'square'));
  // @ts-expect-error: the element's type is known, and is not `any`.
  (await doubled.get(0)) satisfies string;
  console.log(`${await doubled.toArray()} ${await squared.toArray()}`);
}

void main(process.argv[2]);
