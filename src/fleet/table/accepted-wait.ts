import type { Baseline } from '../estimates/latency.js';
import { TUNING } from '../estimates/tuning.js';

/**
 * The longest expected wait that this caller accepts before a pod should decline. Each request
 * lowers it a little and each decline raises it. It thus settles where a fixed share of requests is
 * declined: those with the longest waits.
 */
export class AcceptedWait {
  /** Never under 1: no other pod is expected to answer sooner than in one service time. */
  #serviceTimes = 2;
  #roundTripMs = 0;

  constructor(private readonly baseline: Pick<Baseline, 'reportedMs'>) {}

  /** It includes a decline's round trip, since a decline has to save more time than it costs. */
  get ms(): number {
    return this.#serviceTimes * this.baseline.reportedMs + TUNING.resolutionMs + this.#roundTripMs;
  }

  /** A request begins that may be declined. */
  offered(): void {
    this.#move(-TUNING.declineShare);
  }

  /** A request was declined after this long. */
  declined(afterMs: number): void {
    this.#roundTripMs += TUNING.gain * (afterMs - this.#roundTripMs);
    this.#move(1);
  }

  #move(steps: number): void {
    this.#serviceTimes = Math.max(1, this.#serviceTimes * Math.exp(TUNING.slowGain * steps));
  }
}
