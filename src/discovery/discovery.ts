import type { Endpoint } from '../upstream/backend.js';

/** Says "this is the set now", whenever that changes. */
export interface Discovery {
  /** Resolves once the first set was given, or the first try to get it failed. Never rejects. */
  start(onSet: (endpoints: readonly Endpoint[]) => void): Promise<void>;
  stop(): void;
  /** Why the set may be missing or out of date. */
  readonly problem?: string | undefined;
  /** When its source last confirmed the set; nothing for a set that cannot go stale. */
  readonly confirmedAtMs?: number;
}

export function fixedSet(endpoints: readonly Endpoint[]): Discovery {
  return {
    start(onSet) {
      onSet(endpoints);
      return Promise.resolve();
    },
    stop: () => undefined,
  };
}
