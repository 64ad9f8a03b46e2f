/** Half of a codec that changes nothing. */
export function encode(value: unknown): unknown {
  return value;
}

/** The other half. */
export const decode = encode;
