// A kernel that needs an import lives in a module.
import { inverse } from 'ml-matrix';

export function invert(matrix) {
  return inverse(matrix);
}
