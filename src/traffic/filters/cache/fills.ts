import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../../support/clock.js';
import type { Lookup } from './lookup.js';

/** For how long requests do not wait for one another, where an answer could not be shared. */
const PASS_MS = 60_000;
const MAX_PASSES = 10_000;

/** `shared`: there is a new answer for all. `unshared`: there will be none. */
export type FillEnd = 'shared' | 'unshared' | 'failed' | 'left';

/** One request that is fetching an answer, and those that wait for it. */
export interface Fill {
  readonly waiters: Set<(end: FillEnd) => void>;
  /** Is told when a request begins to wait. */
  leader?: { onWaiter(): void };
  /** Only the first call counts. */
  end(how: FillEnd): void;
}

/** The fills under way on one route. Each has a request, so `limits.inFlight` bounds them. */
export class Fills {
  /** Those that no client asked for. */
  inBackground = 0;
  readonly #open = new Map<string, Fill>();
  /** Until when, by a digest of the place. */
  readonly #passes = new LRUCache<string, number>({
    maxSize: MAX_PASSES,
    sizeCalculation: () => 1,
  });

  constructor(private readonly clock: Clock) {}

  at(lookup: Lookup): Fill | undefined {
    return this.#open.get(keyOf(lookup));
  }

  /** Whether the last answer from here could not be shared. */
  passes(lookup: Lookup): boolean {
    return (this.#passes.get(digestOf(lookup)) ?? -Infinity) > this.clock.now();
  }

  /** Others can wait for it if it `leads`. */
  begin(lookup: Lookup, leads: boolean): Fill {
    const key = keyOf(lookup);
    let isOver = false;
    const fill: Fill = {
      waiters: new Set(),
      end: (how) => {
        if (isOver) return;
        isOver = true;
        if (this.#open.get(key) === fill) this.#open.delete(key);
        if (how === 'shared') this.#passes.delete(digestOf(lookup));
        if (how === 'unshared') this.#passes.set(digestOf(lookup), this.clock.now() + PASS_MS);
        // Not from within the exchange that has ended it.
        if (fill.waiters.size > 0) queueMicrotask(() => fill.waiters.forEach((wake) => wake(how)));
      },
    };
    if (leads && !this.#open.has(key)) this.#open.set(key, fill);
    return fill;
  }
}

/** Requests with a login have fills of their own, since theirs mostly cannot be shared. */
function keyOf({ url, selector, hasLogin, variant = '' }: Lookup): string {
  return `${url}\n${selector}\n${String(hasLogin)}\n${variant}`;
}

function digestOf(lookup: Lookup): string {
  return createHash('sha256').update(keyOf(lookup)).digest('binary');
}
