const pending = [];

/** Undoes something when the current test ends, in the reverse order of set-up. */
export function onCleanup(undo) {
  pending.push(undo);
}

// The soak uses some of these helpers with no test runner, and cleans up by itself.
globalThis.afterEach?.(async () => {
  while (pending.length > 0) await pending.pop()();
});
