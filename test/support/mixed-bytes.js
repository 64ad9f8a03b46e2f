/** Runs of noise, of one byte, and of repeats from near and far: all that a codec treats differently. */
export function mixedBytes(length, below) {
  const bytes = new Uint8Array(length);
  for (let at = 0; at < length; ) {
    const end = Math.min(length, at + 1 + below([4, 20, 70, 700][below(4)]));
    const distance = [Infinity, 1, 1 + below(9), 1 + below(70_000)][below(4)];
    for (; at < end; at++) bytes[at] = distance > at ? below(256) : bytes[at - distance];
  }
  return bytes;
}
