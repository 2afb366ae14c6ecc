import { createHash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import type { Clock } from '../../../support/clock.js';
import type { Lookup } from './lookup.js';

/**
 * Hit-for-pass: after a response that could not be shared, requests for its key are not collapsed
 * for this long.
 */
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
  /** How many fills run in the background, with no client waiting. */
  inBackground = 0;
  readonly #open = new Map<string, Fill>();
  /** When each hit-for-pass mark expires, by a digest of the key. */
  readonly #hitForPass = new LRUCache<string, number>({
    maxSize: MAX_PASSES,
    sizeCalculation: () => 1,
  });

  constructor(private readonly clock: Clock) {}

  at(lookup: Lookup): Fill | undefined {
    return this.#open.get(fillKeyOf(lookup));
  }

  /** Whether the last response for this key could not be shared. */
  isHitForPass(lookup: Lookup): boolean {
    return (this.#hitForPass.get(digestOf(lookup)) ?? -Infinity) > this.clock.now();
  }

  /** Starts a fill. Other requests can wait for it only if it `leads`. */
  begin(lookup: Lookup, leads: boolean): Fill {
    const key = fillKeyOf(lookup);
    let isOver = false;
    const fill: Fill = {
      waiters: new Set(),
      end: (how) => {
        if (isOver) return;
        isOver = true;
        if (this.#open.get(key) === fill) this.#open.delete(key);
        if (how === 'shared') this.#hitForPass.delete(digestOf(lookup));
        if (how === 'unshared') this.#hitForPass.set(digestOf(lookup), this.clock.now() + PASS_MS);
        // Deferred, so that the waiters do not run within the exchange that has ended the fill.
        if (fill.waiters.size > 0) queueMicrotask(() => fill.waiters.forEach((wake) => wake(how)));
      },
    };
    if (leads && !this.#open.has(key)) this.#open.set(key, fill);
    return fill;
  }
}

/** Authenticated requests have fills of their own, since their responses mostly cannot be shared. */
function fillKeyOf({ url, selector, isAuthenticated, variant = '' }: Lookup): string {
  return `${url}\n${selector}\n${String(isAuthenticated)}\n${variant}`;
}

function digestOf(lookup: Lookup): string {
  return createHash('sha256').update(fillKeyOf(lookup)).digest('binary');
}
