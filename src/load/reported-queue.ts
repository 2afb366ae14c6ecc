import { ageOf, type Stamp } from './moment.js';
import { RESOLUTION_MS, type Norm } from './norm.js';
import type { QueueReading } from './report.js';

/** A queue forgets its length within this many service times… */
const QUEUE_MEMORY = 3.5;
/** …and returns to its mean over the last few reports. */
const USUAL_GAIN = 0.5;
/** A backend that gets no requests goes on reporting its last service time, which fades at this age. */
const SERVICE_MEMORY = 25;

/** A backend's queue as its own sidecar reports it, which shows what all the other callers send. */
export class ReportedQueue {
  #others = 0;
  #usualOthers: number | undefined;
  #reportedAtMs = 0;
  #serviceMs = 0;
  #measured: Stamp = { nowMs: 0, round: 0 };

  constructor(private readonly norm: Norm) {}

  /** `own` is how many of the requests that it counted were ours. */
  update({ inFlight, serviceMs }: QueueReading, own: number, now: Stamp): void {
    this.#others = Math.max(0, inFlight - own);
    this.#usualOthers ??= this.#others;
    this.#usualOthers += USUAL_GAIN * (this.#others - this.#usualOthers);
    this.#reportedAtMs = now.nowMs;
    if (serviceMs === this.#serviceMs) return;

    const { norm } = this;
    const surprise =
      this.#serviceMs > 0 ? norm.deviationOf(serviceMs) - norm.deviationOf(this.#serviceMs) : 0;
    if (serviceMs > 0) norm.add(serviceMs, surprise);
    this.#serviceMs = serviceMs;
    this.#measured = now;
  }

  /** One that has served nothing yet is taken for typical. */
  serviceMs(now: Stamp): number {
    const { norm } = this;
    const freshness = Math.exp(-ageOf(this.#measured, now, norm.typicalMs) / SERVICE_MEMORY);
    const deviation = this.#serviceMs > 0 ? norm.deviationOf(this.#serviceMs) * freshness : 0;
    return (norm.typicalMs + RESOLUTION_MS) * Math.exp(norm.credible(deviation));
  }

  /** The other callers' requests in flight. */
  others(nowMs: number, serviceMs: number): number {
    const usual = this.#usualOthers ?? 0;
    const freshness = Math.exp((this.#reportedAtMs - nowMs) / (QUEUE_MEMORY * serviceMs));
    return usual + (this.#others - usual) * freshness;
  }
}
