/** How often the thread that reads this has decoded a value. */
export const calls = { decode: 0 };

export function encode(value) {
  return value;
}

export function decode(stored) {
  calls.decode++;
  return stored;
}
