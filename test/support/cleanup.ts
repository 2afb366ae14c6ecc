const pending = [];

/** Undoes something when the current test ends, in the reverse order of set-up. */
export function onCleanup(undo) {
  pending.push(undo);
}

afterEach(async () => {
  while (pending.length > 0) await pending.pop()();
});
