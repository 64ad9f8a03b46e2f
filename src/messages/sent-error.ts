import { inspect, types } from 'node:util';
import { checkValue } from '../values/check-value.js';

/** Something thrown, in a form that crosses threads with its class, `code` and own fields. */
export type SentError =
  { name: string; message: string; stack?: string; fields: Record<string, SentError> } | { thrown: unknown };

const BUILT_IN = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

/** Causes are followed this far. */
const MAX_CAUSES = 8;

/** Prepares whatever was thrown for another thread. A field that can't be cloned goes as text. */
export function sendError(error: unknown): SentError {
  return describe(error, 0, new Set());
}

/** Errors may refer to each other in circles, so each gives its fields once only. */
function describe(error: unknown, depth: number, seen: Set<unknown>): SentError {
  if (!(types.isNativeError(error) || error instanceof Error)) return { thrown: cloneable(error) };
  const fields: Record<string, SentError> = {};
  if (depth < MAX_CAUSES && !seen.has(error)) {
    seen.add(error);
    for (const key of new Set([...Object.keys(error), 'cause', 'code', 'errors'])) {
      try {
        if (key in error) fields[key] = describe(Reflect.get(error, key), depth + 1, seen);
      } catch {
        // A getter that throws costs its own field, and not the error.
      }
    }
  }
  return { name: String(error.name), message: String(error.message), stack: String(error.stack), fields };
}

/** Rebuilds what {@link sendError} was given. */
export function receiveError(sent: SentError): unknown {
  if ('thrown' in sent) return sent.thrown;
  const error = new (BUILT_IN.find((Class) => Class.name === sent.name) ?? Error)(sent.message);
  if (error.name !== sent.name) error.name = sent.name;
  error.stack = sent.stack;
  for (const [key, field] of Object.entries(sent.fields)) Reflect.set(error, key, receiveError(field));
  return error;
}

function cloneable(value: unknown): unknown {
  try {
    // A reply that can't be cloned kills the worker, and one that is too deep never arrives.
    const clone = structuredClone(value);
    checkValue(clone, 'value');
    return clone;
  } catch {
    return inspect(value);
  }
}
