import { show } from '../../errors/errors.js';

/** A Python value. A tuple is an array, a list is wrapped, and a dictionary is a Map. */
export type Literal =
  string | number | boolean | null | Literal[] | { list: Literal[] } | Map<Literal, Literal>;

/** Far more than the type of any record needs, and far less than the stack holds. */
const MAX_DEPTH = 100;

const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t' };

const WORDS: Record<string, Literal> = { True: true, False: false, None: null };

/**
 * Reads the part of Python's literal syntax that .npy headers use. Nothing is evaluated.
 * Throws a `SyntaxError`.
 */
export function parseLiteral(text: string): Literal {
  let position = 0;

  const take = (pattern: RegExp): string | undefined => {
    while (position < text.length && ' \t\r\n\f'.includes(text[position])) position++;
    pattern.lastIndex = position;
    const found = pattern.exec(text)?.[0];
    position += found?.length ?? 0;
    return found;
  };
  const unexpected = (): never => {
    const rest = text.slice(position, position + 20).trimEnd();
    throw new SyntaxError(rest ? `${show(rest)} is out of place` : 'it ends too soon');
  };
  /** Returns whether there was a comma. */
  const eachUntil = (close: RegExp, readItem: () => void): boolean => {
    let hasComma = false;
    while (!take(close)) {
      readItem();
      if (take(/,/y)) hasComma = true;
      else return take(close) ? hasComma : unexpected();
    }
    return hasComma;
  };
  const string = (quote: string): string => {
    const start = position;
    for (; text[position] !== quote; position += text[position] === '\\' ? 2 : 1) {
      if (position >= text.length) unexpected();
    }
    return text
      .slice(start, position++)
      .replace(/\\(?:x([\da-f]{2})|u([\da-f]{4})|([\\'"nrt]))/g, (_, byte, unit, letter) =>
        letter ? (ESCAPES[letter] ?? letter) : String.fromCharCode(Number.parseInt(byte ?? unit, 16)),
      );
  };
  const value = (depth: number): Literal => {
    if (depth > MAX_DEPTH) throw new SyntaxError('it is nested too deeply');
    const token = take(/[ubUB]?['"]|[{([]|True|False|None|-?(?:0|[1-9]\d*)[lL]?/y) ?? unexpected();
    if (/['"]$/.test(token)) return string(token.slice(-1));
    if (Object.hasOwn(WORDS, token)) return WORDS[token];
    if (token === '{') {
      const entries = new Map<Literal, Literal>();
      eachUntil(/\}/y, () => entries.set(value(depth + 1), take(/:/y) ? value(depth + 1) : unexpected()));
      return entries;
    }
    if (token !== '(' && token !== '[') return Number.parseInt(token, 10);
    const items: Literal[] = [];
    const hasComma = eachUntil(token === '(' ? /\)/y : /\]/y, () => items.push(value(depth + 1)));
    if (token === '[') return { list: items };
    return items.length === 1 && !hasComma ? items[0] : items;
  };

  const result = value(0);
  return take(/$/y) === undefined ? unexpected() : result;
}
