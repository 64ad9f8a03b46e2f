import { inspect, types } from 'node:util';
import { serialize } from 'node:v8';

/** Something thrown, in a form that crosses threads with its class, `code` and own fields. */
export type SentError =
  { name: string; message: string; stack?: string; fields: Record<string, SentError> } | { thrown: unknown };

const BUILT_IN = [EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];

/** Errors may refer to each other in a circle, so causes are followed this far only. */
const MAX_CAUSES = 8;

/** Prepares whatever was thrown for another thread. A field that can't be cloned goes as text. */
export function sendError(error: unknown, depth = 0): SentError {
  if (!(types.isNativeError(error) || error instanceof Error)) return { thrown: cloneable(error) };
  const fields: Record<string, SentError> = {};
  if (depth < MAX_CAUSES) {
    for (const key of new Set([...Object.keys(error), 'cause', 'code', 'errors'])) {
      if (key in error) fields[key] = sendError(Reflect.get(error, key), depth + 1);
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
    serialize([[[[[[[[value]]]]]]]]);
    return structuredClone(value);
  } catch {
    return inspect(value);
  }
}
