import { setTimeout as sleep } from 'node:timers/promises';

/** Repeats `assertion` until it stops throwing, and gives its result. */
export async function eventually(assertion, timeoutMs = 20_000, pauseMs = 15) {
  const deadline = performance.now() + timeoutMs;
  for (;;) {
    try {
      return await assertion();
    } catch (error) {
      if (performance.now() > deadline) throw error;
      await sleep(pauseMs);
    }
  }
}

/** A promise with its `resolve` at hand, to hold one side of a test until the other has acted. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}
