/** The bits of the float32 for each float16. Working on bits keeps the sign of zero and a NaN's payload. */
let widened: Uint32Array | undefined;

/** Converts float16 to float32, both as bits. */
export function widenHalves(halves: Uint16Array, singles: Uint32Array): void {
  widened ??= Uint32Array.from({ length: 2 ** 16 }, (_, half) => widen(half));
  const table = widened;
  for (let n = 0; n < halves.length; n++) singles[n] = table[halves[n]];
}

/** Converts float32 to the nearest float16, both as bits. A tie goes to the even one. */
export function narrowSingles(singles: Uint32Array, halves: Uint16Array): void {
  for (let n = 0; n < singles.length; n++)
    halves[n] = ((singles[n] >>> 16) & 0x8000) | narrow(singles[n] & 0x7fffffff);
}

function widen(half: number): number {
  const sign = (half & 0x8000) << 16;
  const exponent = (half >> 10) & 0x1f;
  const fraction = half & 0x3ff;
  if (exponent > 0) return sign | ((exponent === 0x1f ? 0xff : exponent + 112) << 23) | (fraction << 13);
  return sign | new Uint32Array(Float32Array.of(fraction * 2 ** -24).buffer)[0];
}

function narrow(magnitude: number): number {
  const exponent = magnitude >> 23;
  const fraction = magnitude & 0x7fffff;
  // A NaN whose payload is all in the dropped bits must not become an infinity.
  if (exponent === 0xff && fraction > 0) return 0x7c00 | (fraction >> 13 || 1);
  if (exponent > 142) return 0x7c00;
  if (exponent > 112) return shiftRounding(magnitude - (112 << 23), 13);
  return exponent < 102 ? 0 : shiftRounding(fraction | 0x800000, 126 - exponent);
}

function shiftRounding(bits: number, shift: number): number {
  return (bits + (1 << (shift - 1)) - 1 + ((bits >> shift) & 1)) >> shift;
}
