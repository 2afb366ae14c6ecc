/** What this process cannot measure: its own scheduling adds as much to any time that it takes. */
export const RESOLUTION_MS = 3;
/** The norm is that of about the last fifty samples. */
const GAIN = 0.02;
/** A time this far above the typical one is a sign of trouble in the fleet… */
const ALARM = Math.log(3);
/** …which is forgotten over this many samples. */
const ALARM_MEMORY = 1000;
/** What is believed is raised to this power: the tail is lost on a slow backend before the mean is. */
const AVERSION = 1.5;

/** How readily a difference is believed. From bench/simulation. */
interface Temper {
  /** So many standard deviations are put down to chance. */
  readonly caution: number;
  /** So is any difference below this factor while the fleet is calm, or this after an alarm. */
  readonly whenCalm?: number;
  readonly whenAlarmed?: number;
}

/** Moves a geometric mean toward a sample. Unlike a plain mean, one long request cannot own it. */
export function towards(meanMs: number, sampleMs: number, gain: number): number {
  const sample = Math.max(sampleMs, 0.01);
  return meanMs === 0 ? sample : meanMs * (sample / meanMs) ** gain;
}

/**
 * What is usual for a time across a fleet, and how much it varies by chance. Times are compared as
 * logarithms of their ratio, so that nothing depends on whether they are milliseconds or minutes.
 */
export class Norm {
  /** 0 until there is a sample. */
  typicalMs = 0;
  #variance = 0;
  #chance = 0;
  #alarm = 0;
  #samples = 0;

  constructor(private readonly temper: Temper) {}

  /** The logarithm of a time over the typical one. */
  deviationOf(ms: number): number {
    if (this.#samples === 0) return 0;
    return Math.log1p(
      beyond(ms - this.typicalMs, RESOLUTION_MS) / (this.typicalMs + RESOLUTION_MS),
    );
  }

  /** `surprise` is how far the sample was from what was expected of its own backend. */
  add(ms: number, surprise: number): void {
    const { caution, whenCalm = 1, whenAlarmed = 1 } = this.temper;
    this.#alarm = this.deviationOf(ms) > ALARM ? 1 : this.#alarm * (1 - 1 / ALARM_MEMORY);
    const gain = Math.max(GAIN, 1 / ++this.#samples);
    this.typicalMs = towards(this.typicalMs, ms, gain);
    this.#variance += gain * (surprise ** 2 - this.#variance);
    const least = Math.log(whenCalm + this.#alarm * (whenAlarmed - whenCalm));
    this.#chance = Math.max(least, caution * Math.sqrt(this.#variance));
  }

  /** What counts of a deviation: the part that chance does not explain. In an even fleet, none. */
  credible(deviation: number): number {
    return AVERSION * beyond(deviation, this.#chance);
  }
}

function beyond(value: number, margin: number): number {
  return value > margin ? value - margin : Math.min(0, value + margin);
}
