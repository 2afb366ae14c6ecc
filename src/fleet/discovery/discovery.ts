import type { Protocol } from '../../wire/http/transport.js';
import type { Endpoint } from '../table/backend.js';

/** Which numbers, after a Service's name in a URL, mean the port that an upstream follows. */
export interface PortNumbers {
  /** For each number that is known to mean some port of the Service. */
  readonly isOwn: ReadonlyMap<number, boolean>;
  /** What any other number means. */
  readonly rest: 'own' | 'none' | 'unknown';
}

/** Says "this is the set now", whenever that changes. */
export interface Discovery {
  /** Resolves once the first set was given, or the first try to get it failed. Never rejects. */
  start(onSet: (endpoints: readonly Endpoint[]) => void): Promise<void>;
  stop(): void;
  /** For a Service: its namespace. */
  readonly namespace?: string;
  /** For a Service: this pod's own namespace, and the numbers that mean the followed port. */
  readonly home?: string;
  readonly ports?: PortNumbers | undefined;
  /** The protocol that the source declares for the backends of the last set. */
  readonly protocol?: Protocol | undefined;
  /** Why the set may be missing or out of date. */
  readonly problem?: string | undefined;
  /** Why the source denies access, if it does and has never supplied what a set needs. */
  readonly refusal?: string | undefined;
  /** When its source last confirmed the set; nothing for a set that cannot go stale. */
  readonly confirmedAtMs?: number | undefined;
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

/** Several sources as one. It is as stale as the stalest of them. */
export function unionOf(parts: readonly Discovery[]): Discovery {
  const sets = parts.map((): readonly Endpoint[] => []);
  return {
    async start(onSet) {
      // What is known at once is given as one set, and the rest as each comes.
      let starting = true;
      const started = parts.map((part, index) =>
        part.start((set) => {
          sets[index] = set;
          if (!starting) onSet(sets.flat());
        }),
      );
      starting = false;
      onSet(sets.flat());
      await Promise.all(started);
    },
    stop: () => parts.forEach((part) => part.stop()),
    get problem() {
      return parts.find(({ problem }) => problem)?.problem;
    },
    get confirmedAtMs() {
      const times = parts.flatMap(({ confirmedAtMs }) => confirmedAtMs ?? []);
      return times.length > 0 ? Math.min(...times) : undefined;
    },
  };
}
