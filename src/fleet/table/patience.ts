import { Percentiles } from '../../support/percentiles.js';
import { RESOLUTION_MS } from '../estimates/norm.js';

/** The stated waits that are remembered. */
const SAMPLES = 64;
/** A request accepts a wait that is longer than their median by this factor, and this many round trips. */
const MARGIN = 1.05;
const ROUND_TRIPS = 3;
const ROUND_TRIP_GAIN = 0.1;

/** Futility is that of about the last thirty requests that could be declined. */
const FUTILITY_GAIN = 0.03;
/** Between these, the share of requests that can be declined falls from all to the least. */
const FUTILITY = { low: 0.4, high: 0.8, leastShare: 0.03 };

/** How long a wait one caller accepts from a pod, given the waits that the upstream's pods state. */
export class Patience {
  readonly #stated = new Percentiles(SAMPLES);
  #roundTripMs = 0;
  #futility = 0;
  #credit = 0;

  hear(waitMs: number): void {
    this.#stated.add(waitMs);
  }

  get acceptedMs(): number {
    const usualMs = this.#stated.at(0.5) ?? 0;
    return MARGIN * usualMs + Math.max(RESOLUTION_MS, ROUND_TRIPS * this.#roundTripMs);
  }

  /** A request was declined after this long. */
  wasDeclined(afterMs: number): void {
    this.#roundTripMs += ROUND_TRIP_GAIN * (afterMs - this.#roundTripMs);
  }

  /** Whether a new request may be declined. Where every pod declines, as in an overload, few may. */
  allowsDeclines(): boolean {
    const { low, high, leastShare } = FUTILITY;
    const share = Math.max(leastShare, Math.min(1, (high - this.#futility) / (high - low)));
    if ((this.#credit += share) < 1) return false;
    this.#credit--;
    this.#futility -= FUTILITY_GAIN * this.#futility;
    return true;
  }

  /** A request was declined wherever it could be. */
  wasFutile(): void {
    this.#futility += FUTILITY_GAIN;
  }
}
