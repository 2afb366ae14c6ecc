import { Percentiles } from '../../support/percentiles.js';
import type { Lease } from './lease.js';

/** The usual wait for a response is the p95 latency of the last 256. */
const USUAL = { share: 0.95, samples: 256 };
/**
 * It gets a margin that shrinks as samples come, a floor, and a default for when there is no
 * sample.
 */
const FEW_SAMPLES = 8;
const MIN_MS = 10;
const UNKNOWN_MS = 1000;
/** A pod that answers its polls must have served nothing for this many usual waits. */
const QUIET_WAITS = 1.2;

/**
 * A false alarm multiplies its sign's threshold by a factor in this range. A true one lowers it.
 */
const FALSE_ALARM = { min: 1.2, max: 4 };
const TRUE_ALARM = 0.95;
/** A raised threshold decays over this many responses, so hedging resumes once a fleet changes. */
const THRESHOLD_MEMORY = 10_000;

/** `unpolled`: it misses its load polls too. `quiet`: it has served none of our requests meanwhile. */
export type Sign = 'unpolled' | 'quiet';

export interface Alarm {
  readonly sign: Sign;
  readonly sinceMs: number;
  /** How long the sign had to last. */
  readonly limitMs: number;
}

/**
 * Decides when to hedge, by telling a stuck pod from a long request. An alarm was true if the
 * hedged copy is answered first. Each false one raises that sign's threshold, so long requests soon
 * stop raising alarms.
 */
export class StallDetector {
  readonly #waits = new Percentiles(USUAL.samples);
  /** For each sign, how many times longer it has to last. */
  readonly #threshold: Record<Sign, number> = { unpolled: 1, quiet: 1 };

  get usualMs(): number {
    const waits = this.#waits;
    const waitMs = waits.at(USUAL.share);
    if (waitMs === undefined) return UNKNOWN_MS;
    return Math.max(MIN_MS, waitMs * (1 + FEW_SAMPLES / waits.count));
  }

  /** Records the latency of a successful response, from the start of its own attempt. */
  answered(waitMs: number): void {
    this.#waits.add(waitMs);
    this.#threshold.unpolled **= 1 - 1 / THRESHOLD_MEMORY;
    this.#threshold.quiet **= 1 - 1 / THRESHOLD_MEMORY;
  }

  /** The alarm that this attempt will raise first, if its pod stays silent. */
  nextAlarm({ backend, sinceMs: triedAtMs, isLongPoll }: Lease): Alarm {
    const sinceMs = Math.max(triedAtMs, backend.workload.servedAtMs);
    const { usualMs } = this;
    const unpolled = backend.standing.poll === 'answered' ? Infinity : this.#threshold.unpolled;
    const quiet = isLongPoll ? Infinity : QUIET_WAITS * this.#threshold.quiet;
    return unpolled <= quiet
      ? { sign: 'unpolled', sinceMs, limitMs: unpolled * usualMs }
      : { sign: 'quiet', sinceMs, limitMs: quiet * usualMs };
  }

  wasTrue({ sign }: Alarm): void {
    this.#threshold[sign] = Math.max(1, TRUE_ALARM * this.#threshold[sign]);
  }

  /** The pod has answered after all. The limit moves half way to how long that took. */
  wasFalse({ sign, sinceMs, limitMs }: Alarm, nowMs: number): void {
    const { min, max } = FALSE_ALARM;
    this.#threshold[sign] *= Math.min(max, Math.max(min, Math.sqrt((nowMs - sinceMs) / limitMs)));
  }
}
