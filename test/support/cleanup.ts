const pending = [];

/** Undoes something when the current test ends, in the reverse order of set-up. */
export function onCleanup(undo) {
  pending.push(undo);
}

// The soak uses some of these helpers with no test runner, and cleans up by itself.
globalThis.afterEach?.(async () => {
  const errors = [];
  while (pending.length > 0) {
    try {
      await pending.pop()();
    } catch (error) {
      // The other steps still run: a process left behind would keep Jest from exiting.
      errors.push(error);
    }
  }
  if (errors.length > 0) throw errors[0];
});
