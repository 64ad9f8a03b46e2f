import { loadPackage } from '../../dist/src/memory/packages.js';

/** Whether the optional package koffi is installed. CI runs the tests that depend on it both ways. */
export const hasKoffi = (() => {
  try {
    return Boolean(loadPackage('koffi'));
  } catch {
    return false;
  }
})();
