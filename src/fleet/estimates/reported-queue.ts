import type { Conduct } from './conduct.js';
import { QUEUE_MEMORY, SPEED_MEMORY } from './memory.js';
import { ageOf, type Stamp } from './pick-context.js';
import { RESOLUTION_MS } from './norm.js';
import type { Norms } from './norms.js';
import type { QueueReading } from './report.js';
import { crowding } from './workload.js';

/** As a report ages, the queue in it returns to its mean over the last few reports. */
const USUAL_GAIN = 0.5;

/** A report that names no streams takes them for a queue, and so its service time for shorter than it is. */
export function withoutStreams(
  { inFlight, serviceMs }: QueueReading,
  streams: number,
): QueueReading {
  const working = Math.max(0, inFlight - streams);
  return { inFlight: working, serviceMs: serviceMs * (crowding(inFlight) / crowding(working)) };
}

/** A backend's queue as its own sidecar reports it, which shows what all the other callers send. */
export class ReportedQueue {
  /** The streams of other callers. */
  otherStreams = 0;
  #others = 0;
  #usualOthers: number | undefined;
  #reportedAtMs = 0;
  #serviceMs = 0;
  #measured: Stamp = { nowMs: 0, round: 0 };

  constructor(
    private readonly norms: Norms,
    private readonly conduct: Pick<Conduct, 'isTooQuick'>,
  ) {}

  /** `own` and `ownStreams` are how many of those that it counted were ours. */
  update(
    { inFlight, serviceMs, streams = 0 }: QueueReading,
    own: number,
    ownStreams: number,
    now: Stamp,
  ): void {
    this.otherStreams = Math.max(0, streams - ownStreams);
    this.#others = Math.max(0, inFlight - own);
    this.#usualOthers ??= this.#others;
    this.#usualOthers += USUAL_GAIN * (this.#others - this.#usualOthers);
    this.#reportedAtMs = now.nowMs;
    if (serviceMs === this.#serviceMs) return;

    const norm = this.norms.reported;
    const surprise =
      this.#serviceMs > 0 ? norm.deviationOf(serviceMs) - norm.deviationOf(this.#serviceMs) : 0;
    if (serviceMs > 0 && !this.conduct.isTooQuick) norm.add(serviceMs, surprise);
    this.#serviceMs = serviceMs;
    this.#measured = now;
  }

  /** One that has served nothing yet is taken for typical. So, in time, is one that repeats an old figure. */
  serviceMs(now: Stamp): number {
    const { reported: norm, persistence } = this.norms;
    const freshness = Math.exp(-ageOf(this.#measured, now, norm.typicalMs) / SPEED_MEMORY);
    const deviation = this.#serviceMs > 0 ? norm.deviationOf(this.#serviceMs) * freshness : 0;
    // A short time earns nothing, since a mean does not show how many of the answers were empty.
    const slowness = Math.max(0, norm.credible(persistence.forecast(deviation, 0)));
    return (norm.typicalMs + RESOLUTION_MS) * Math.exp(slowness);
  }

  /** Whether the last report counted a request that was not ours. */
  get hasOthers(): boolean {
    return this.#others > 0;
  }

  /** The other callers' requests in flight. */
  others(nowMs: number, serviceMs: number): number {
    const usual = this.#usualOthers ?? 0;
    const freshness = Math.exp((this.#reportedAtMs - nowMs) / (QUEUE_MEMORY * serviceMs));
    return usual + (this.#others - usual) * freshness;
  }
}
