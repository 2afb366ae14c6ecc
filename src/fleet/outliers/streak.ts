// Whether failures in a row are a backend's own, or are what any backend would have had.
import { lowerMedian } from '../../support/median.js';
import type { ErrorRate } from './error-rate.js';

/** While peers fail no more than this share, each failure counts in full. */
const USUAL_SHARE = 0.05;
/** How many outcomes are kept, as bits, and how many of them count as recent. */
const WINDOW = 30;
const RECENT = 10;

/** The latest outcomes of one backend. */
export class FailureStreak {
  /** Failures since its last success. */
  length = 0;
  /** When the first of them was sent. */
  sinceMs = 0;
  /** When the last outcome came. */
  atMs = -Infinity;
  /** When the latest failures of the streak came; `maxFails` of them at most. */
  #failedAtMs: number[] = [];
  #failureBits = 0;
  /** When each request in `#failureBits` was sent, as a ring buffer. */
  readonly #sentAtMs = new Float64Array(WINDOW);
  #count = 0;

  constructor(
    private readonly limits: { readonly maxFails: number; readonly failTimeout: number },
  ) {}

  /** Whether `maxFails` failures in a row came within `failTimeout`. */
  get isFull(): boolean {
    return this.#failedAtMs.length === this.limits.maxFails;
  }

  get isMostlyFailing(): boolean {
    return this.#shareOfLast(RECENT) >= 0.5;
  }

  succeeded(sentAtMs: number, nowMs: number): void {
    this.#add(0, sentAtMs, nowMs);
    if (this.length > 0) this.#failedAtMs = [];
    this.length = 0;
  }

  failed(sentAtMs: number, nowMs: number): void {
    const { maxFails, failTimeout } = this.limits;
    this.#add(1, sentAtMs, nowMs);
    if (this.length++ === 0) this.sinceMs = sentAtMs;
    this.#failedAtMs = [...this.#failedAtMs, nowMs]
      .slice(-maxFails)
      .filter((atMs) => nowMs - atMs <= failTimeout);
  }

  /**
   * Whether this streak, at the peers' failure rate, is as unlikely as `maxFails` failures in a row
   * are among healthy peers. The more the peers fail, the longer it must be; if they always fail,
   * no streak is long enough.
   */
  standsOut(
    peers: readonly { readonly streak: FailureStreak; readonly rate: ErrorRate }[],
  ): boolean {
    if (peers.length === 0) return true;
    const shares = peers.map(({ streak, rate }) =>
      Math.max(streak.#shareOfLast(this.length), streak.#shareSince(this.sinceMs), rate.share),
    );
    // The median ignores a few peers that are broken too, and the mean still notices a few that are
    // healthy.
    const mean = shares.reduce((sum, share) => sum + share) / shares.length;
    const chance = Math.min(mean, lowerMedian(shares));
    return this.length * Math.log(1 / chance) >= this.limits.maxFails * Math.log(1 / USUAL_SHARE);
  }

  /** Whether it has lately failed twice as much as its peers have in their own last requests. */
  isWorseThan(peers: readonly { readonly streak: FailureStreak }[]): boolean {
    const sum = peers.reduce((total, { streak }) => total + streak.#shareOfLast(RECENT), 0);
    return this.#shareOfLast(RECENT) * peers.length > 2 * sum;
  }

  #shareOfLast(wanted: number): number {
    const count = Math.min(wanted, this.#count, WINDOW);
    let failures = 0;
    for (let age = 0; age < count; age++) failures += (this.#failureBits >> age) & 1;
    return failures / count;
  }

  /** A peer that is busy or slow gets few requests, so its last ones may be from before the trouble began. */
  #shareSince(sinceMs: number): number {
    let [count, failures] = [0, 0];
    for (let age = 0; age < Math.min(this.#count, WINDOW); age++) {
      if ((this.#sentAtMs[(this.#count - 1 - age) % WINDOW] ?? NaN) < sinceMs) continue;
      count++;
      failures += (this.#failureBits >> age) & 1;
    }
    return failures / (count || 1);
  }

  #add(bit: number, sentAtMs: number, nowMs: number): void {
    this.#failureBits = (this.#failureBits << 1) | bit;
    this.#sentAtMs[this.#count++ % WINDOW] = sentAtMs;
    this.atMs = nowMs;
  }
}
