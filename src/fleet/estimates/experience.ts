import { SPEED_MEMORY } from './memory.js';
import { ageOf, type Stamp } from './pick-context.js';
import type { Norms } from './norms.js';
import { SLOW } from './persistence.js';
import type { Ticket } from './ticket.js';
import type { Workload } from './workload.js';

// The values come from bench/simulation.
/** The recent speed is mostly that of the last answer. */
const RECENT_GAIN = 0.8;
/** The steady speed moves by this much at most, so no one request can own it. */
const STEADY_STEP = 0.3;
/** A backend is remembered for as much longer as it has been seen to be slow, up to this age. */
const LONGEST_MEMORY = 200;

/**
 * The speed that this sidecar's own requests have shown of one backend, as deviations from the
 * fleet's norm. It fades, so that a backend that was avoided is tried again.
 */
export class Experience {
  /** A running mean of the time to an answer's head, for display. */
  latencyMs: number | undefined;
  /** The longest wait that came to nothing, since the last request that was served. */
  #inVainMs = 0;
  #recent = 0;
  #steady = 0;
  /** Nothing if its last answer was not slow. */
  #slowFor: number | undefined;
  #stamp: Stamp = { nowMs: 0, round: 0 };

  constructor(
    private readonly norms: Norms,
    private readonly workload: Workload,
  ) {}

  /** How much slower than the norm it is, as a logarithm. `excused`: only for what waits on it now. */
  slowness(now: Stamp, excused: boolean): number {
    const { observed: norm, persistence } = this.norms;
    const remembered = excused ? 0 : this.#remembered(ageOf(this.#stamp, now, norm.typicalMs));
    const seen = this.#recent * remembered;
    const waitedMs = this.workload.serviceTimeSoFar(now.nowMs);
    const recent = waitedMs > norm.typicalMs ? Math.max(seen, norm.deviationOf(waitedMs)) : seen;
    return norm.credible(persistence.forecast(recent, this.#steady * remembered));
  }

  /** For display: the longest that a request has waited, of those that came after the last one served. */
  stalledMs(nowMs: number): number {
    return Math.max(this.#inVainMs, this.workload.longestWaitMs(nowMs));
  }

  /** A request that was not `served` (it was refused, failed or given up) counts only if it took long. */
  learn(ticket: Ticket, served: boolean, now: Stamp): void {
    const { observed: norm, persistence, consensus } = this.norms;
    const { latencyMs, overtaken } = ticket;
    if (latencyMs === undefined || (overtaken && !served)) return;
    const serviceMs = latencyMs / ticket.crowding;
    const deviation = norm.deviationOf(serviceMs);
    this.#inVainMs = served ? 0 : Math.max(this.#inVainMs, latencyMs);
    if (served) this.latencyMs = 0.8 * (this.latencyMs ?? latencyMs) + 0.2 * latencyMs;
    // One that took next to no time did next to no work, and would make all the others look slow.
    if (served ? consensus.isTooQuick(latencyMs) : deviation <= Math.max(0, this.#recent)) return;

    const age = ageOf(this.#stamp, now, norm.typicalMs);
    // Its backend has served a later request meanwhile, which has put this one's warning to the test.
    if (overtaken) persistence.verify(deviation - this.#steady, this.#recent - this.#steady, 0);
    // One that was already there may have queued behind the very request that gave the warning.
    else if (ticket.sentAtMs >= this.#stamp.nowMs) {
      const sent = { nowMs: ticket.sentAtMs, round: now.round };
      const ageWhenSent = ageOf(this.#stamp, sent, norm.typicalMs);
      persistence.verify(this.#recent - this.#steady, deviation - this.#steady, ageWhenSent);
    }
    this.#recent *= this.#remembered(age);
    const surprise = deviation - this.#recent;
    this.#recent += RECENT_GAIN * surprise;
    this.#steady += STEADY_STEP * Math.max(-1, Math.min(1, deviation - this.#steady));
    this.#slowFor = deviation > SLOW ? (this.#slowFor ?? -age) + age : undefined;
    this.#stamp = now;
    norm.add(serviceMs, surprise);
  }

  /** Holds up at first, and then falls to nothing. */
  #remembered(age: number): number {
    const memory = Math.min(SPEED_MEMORY + (this.#slowFor ?? 0), LONGEST_MEMORY);
    return Math.max(0, 1 - (age / memory) ** 2);
  }
}
