import { Percentiles } from '../../support/percentiles.js';
import type { Lease } from './lease.js';

/** The usual wait for an answer is what this share of the last so many were within… */
const USUAL = { share: 0.95, samples: 256 };
/** …with a margin that is wider while there are few, and no less than this. */
const FEW_SAMPLES = 8;
const LEAST_MS = 10;
const UNKNOWN_MS = 1000;
/** A pod that answers its polls must have served nothing for this many usual waits. */
const QUIET_WAITS = 1.2;

/** What a false alarm does to the doubt, at least and at most, and what a true one does. */
const FALSE_ALARM = { least: 1.2, most: 4 };
const TRUE_ALARM = 0.95;
/** Doubt fades over this many answers, so that a fleet that has changed is hedged again. */
const DOUBT_MEMORY = 10_000;

/** `unpolled`: it misses its load polls too. `quiet`: it has served none of our requests meanwhile. */
export type Sign = 'unpolled' | 'quiet';

export interface Alarm {
  readonly sign: Sign;
  readonly sinceMs: number;
  /** How long the sign had to last. */
  readonly limitMs: number;
}

/**
 * Tells a pod that is stuck from a request that is long. A copy that is answered first proves an alarm
 * true. Each false one makes that sign count for less, so long requests soon raise none.
 */
export class Stalls {
  readonly #waits = new Percentiles(USUAL.samples);
  /** For each sign, how many times longer it has to last. */
  readonly #doubt: Record<Sign, number> = { unpolled: 1, quiet: 1 };

  get usualMs(): number {
    const waits = this.#waits;
    const waitMs = waits.at(USUAL.share);
    if (waitMs === undefined) return UNKNOWN_MS;
    return Math.max(LEAST_MS, waitMs * (1 + FEW_SAMPLES / waits.count));
  }

  /** A good answer has come, this long after its own try began. */
  answered(waitMs: number): void {
    this.#waits.add(waitMs);
    this.#doubt.unpolled **= 1 - 1 / DOUBT_MEMORY;
    this.#doubt.quiet **= 1 - 1 / DOUBT_MEMORY;
  }

  /** The sign that will soonest show this try's pod to be stuck, if it lasts. */
  nextAlarm({ backend, sinceMs: triedAtMs, isLongPoll }: Lease): Alarm {
    const sinceMs = Math.max(triedAtMs, backend.workload.servedAtMs);
    const { usualMs } = this;
    const unpolled = backend.standing.poll === 'answered' ? Infinity : this.#doubt.unpolled;
    const quiet = isLongPoll ? Infinity : QUIET_WAITS * this.#doubt.quiet;
    return unpolled <= quiet
      ? { sign: 'unpolled', sinceMs, limitMs: unpolled * usualMs }
      : { sign: 'quiet', sinceMs, limitMs: quiet * usualMs };
  }

  wasTrue({ sign }: Alarm): void {
    this.#doubt[sign] = Math.max(1, TRUE_ALARM * this.#doubt[sign]);
  }

  /** The pod has answered after all. The limit moves half way to how long that took. */
  wasFalse({ sign, sinceMs, limitMs }: Alarm, nowMs: number): void {
    const { least, most } = FALSE_ALARM;
    this.#doubt[sign] *= Math.min(most, Math.max(least, Math.sqrt((nowMs - sinceMs) / limitMs)));
  }
}
