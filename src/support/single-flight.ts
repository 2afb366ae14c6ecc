import type { Clock } from './clock.js';

/** Makes callers share one run of `work`, and reuse its result or failure for `freshMs` after it. */
export function singleFlight<T>(
  work: () => Promise<T>,
  freshMs: number,
  clock: Clock,
): () => Promise<T> {
  let latest: Promise<T> | undefined;
  let expiresAtMs = 0;
  return () => {
    if (!latest || clock.now() >= expiresAtMs) {
      expiresAtMs = Infinity;
      latest = work().finally(() => (expiresAtMs = clock.now() + freshMs));
    }
    return latest;
  };
}
