// What piscina loads. It would `require` an ES module, and Node aborts the whole process if a thread is
// stopped in the middle of that, as a cancelled call's may be. Piscina waits for an exported promise.
export = import('./entry.js').then((entry) => entry.default);
