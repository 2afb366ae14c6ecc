import type { Baseline } from '../estimates/latency.js';
import { TUNING } from '../estimates/tuning.js';

/**
 * How long a wait one caller accepts from a pod. Each request lowers it a little and each decline raises it, so it
 * settles where declines are a set share of the requests, and those are the ones with the longest waits.
 */
export class AcceptedWait {
  /** Never under 1: no other pod is expected to answer sooner than in one service time. */
  #serviceTimes = 2;
  #roundTripMs = 0;

  constructor(private readonly baseline: Pick<Baseline, 'reportedMs'>) {}

  /** A decline has to gain more than it costs. */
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
