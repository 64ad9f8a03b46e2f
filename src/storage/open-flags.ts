import { constants } from 'node:fs';

const { O_RDONLY, O_WRONLY, O_CREAT, O_TRUNC, O_NOFOLLOW = 0, O_NONBLOCK = 0 } = constants;

/** A link could lead out of the store, and a pipe in a file's place would block for ever. */
const PLAIN = O_NOFOLLOW | O_NONBLOCK;

/** The ways in which a store's files are opened. */
export const OPEN_FLAGS = {
  read: O_RDONLY | PLAIN,
  create: O_WRONLY | O_CREAT | O_TRUNC | PLAIN,
  resume: O_WRONLY | PLAIN,
  folder: O_RDONLY,
};
