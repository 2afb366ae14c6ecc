import { ageOf, type Stamp } from './moment.js';
import type { Norm } from './norm.js';
import { serviceTimeOf, WaitingLine, type Ticket } from './waiting-line.js';

// Ages are in the unit of `ageOf`. The values come from bench/simulation.
/** A queue builds at once and is soon gone. */
const PASSING_GAIN = 0.9;
const PASSING_AGE = 1.7;
/** A loss of speed is believed sooner than a gain. Either is forgotten after this age… */
const SLOWER_GAIN = 0.8;
const FASTER_GAIN = 0.5;
const SHORTEST_MEMORY = 25;
/** …plus the age for which it has been seen to be this slow, up to a limit. */
const SLOW = 0.35;
const LONGEST_MEMORY = 200;

const FLAKINESS_GAIN = 0.1;
/** A backend that fails one request in four costs e times as much. */
const FLAKINESS_COST = 4;
const PAUSE_COST = 100;
const LONGEST_PAUSE = 100;

/**
 * What this sidecar's own requests have shown of one backend, as deviations from the fleet's norm.
 * All of it fades, so that a backend that was avoided is tried again.
 */
export class Experience {
  /** A running mean of the time to an answer's head, for display. */
  latencyMs: number | undefined;
  readonly #line = new WaitingLine();
  /** The longest wait that came to nothing, since the last request that was served. */
  #inVainMs = 0;
  #passing = 0;
  #lasting = 0;
  /** Nothing if its last answer was not slow. */
  #slowFor: number | undefined;
  #flakiness = 0;
  #failuresInARow = 0;
  #stamp: Stamp = { nowMs: 0, round: 0 };

  constructor(private readonly norm: Norm) {}

  /** How much slower than the norm it is, as a logarithm. `excused`: only for a passing reason. */
  slowness(now: Stamp, excused: boolean): number {
    const { norm } = this;
    const age = this.#ageAt(now);
    const lasting = excused ? 0 : this.#lasting * this.#remembered(age);
    const seen = lasting + this.#passing * Math.exp(-age / PASSING_AGE);
    const waitedMs = this.#line.serviceTimeSoFar(now.nowMs);
    return norm.credible(
      waitedMs > norm.typicalMs ? Math.max(seen, norm.deviationOf(waitedMs)) : seen,
    );
  }

  /** What its failures multiply its cost by. */
  penalty(now: Stamp): number {
    const failures = this.#failuresInARow;
    if (failures === 0 && this.#flakiness === 0) return 1;
    const age = this.#ageAt(now);
    // The first few pauses are short, so that passive ejection soon has its row of failures.
    const paused = age < Math.min(Math.max(failures, failures ** 2 / 4), LONGEST_PAUSE);
    return (
      (paused ? PAUSE_COST : 1) * Math.exp(FLAKINESS_COST * this.#flakiness * this.#remembered(age))
    );
  }

  /** For display: the longest that a request has waited, of those that came after the last one served. */
  stalledMs(nowMs: number): number {
    return Math.max(this.#inVainMs, this.#line.longestWaitMs(nowMs));
  }

  wait(others: number, nowMs: number): Ticket {
    return this.#line.join(others, nowMs);
  }

  /** A request that was not `served` (it failed, or was given up) counts only if it took long. */
  stopWaiting(ticket: Ticket, served: boolean, now: Stamp): void {
    const serviceMs = serviceTimeOf(ticket, now.nowMs);
    const deviation = this.norm.deviationOf(serviceMs);
    if (!this.#line.leave(ticket, served, Math.exp(deviation - Math.max(0, this.#lasting)))) return;
    const latencyMs = now.nowMs - ticket.sinceMs;
    this.#inVainMs = served ? 0 : Math.max(this.#inVainMs, latencyMs);
    if (!served && deviation <= Math.max(0, this.#lasting)) return;

    const age = this.#fade(now);
    const surprise = deviation - this.#lasting;
    this.#lasting += (surprise > 0 ? SLOWER_GAIN : FASTER_GAIN) * surprise;
    this.#passing += PASSING_GAIN * (deviation - this.#lasting - this.#passing);
    this.#slowFor = deviation > SLOW ? (this.#slowFor ?? -age) + age : undefined;
    this.norm.add(serviceMs, surprise);

    if (served) this.latencyMs = 0.8 * (this.latencyMs ?? latencyMs) + 0.2 * latencyMs;
  }

  succeeded(): void {
    // A row of failures counts here once, when it ends: an outage is not flakiness.
    this.#flakiness += FLAKINESS_GAIN * (Math.min(this.#failuresInARow, 1) - this.#flakiness);
    if (this.#flakiness < 1e-3) this.#flakiness = 0;
    this.#failuresInARow = 0;
  }

  failed(now: Stamp): void {
    this.#fade(now);
    this.#failuresInARow++;
  }

  #ageAt(now: Stamp): number {
    return ageOf(this.#stamp, now, this.norm.typicalMs);
  }

  /** Holds up at first, and then falls to nothing. */
  #remembered(age: number): number {
    const memory = Math.min(SHORTEST_MEMORY + (this.#slowFor ?? 0), LONGEST_MEMORY);
    return Math.max(0, 1 - (age / memory) ** 2);
  }

  /** Brings the evidence up to now, and gives the age that it had. */
  #fade(now: Stamp): number {
    const age = this.#ageAt(now);
    this.#passing *= Math.exp(-age / PASSING_AGE);
    this.#lasting *= this.#remembered(age);
    this.#flakiness *= this.#remembered(age);
    this.#stamp = now;
    return age;
  }
}
