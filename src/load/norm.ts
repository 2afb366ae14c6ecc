/** What this process cannot measure: its own scheduling adds as much to any time that it takes. */
export const RESOLUTION_MS = 3;
/** The norm is that of about the last fifty samples. */
const GAIN = 0.02;
/** So many standard deviations are put down to chance. */
const CAUTION = 0.9;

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
  #samples = 0;

  /** `leastChance`: a difference below this factor is never believed. */
  constructor(private readonly leastChance: number) {}

  /** The logarithm of a time over the typical one. */
  deviationOf(ms: number): number {
    if (this.#samples === 0) return 0;
    return Math.log1p(
      beyond(ms - this.typicalMs, RESOLUTION_MS) / (this.typicalMs + RESOLUTION_MS),
    );
  }

  /** `surprise` is how far the sample was from what was expected of its own backend. */
  add(ms: number, surprise: number): void {
    const gain = Math.max(GAIN, 1 / ++this.#samples);
    this.typicalMs = towards(this.typicalMs, ms, gain);
    this.#variance += gain * (surprise ** 2 - this.#variance);
    this.#chance = Math.max(Math.log(this.leastChance), CAUTION * Math.sqrt(this.#variance));
  }

  /** The part of a deviation that chance does not explain. In an even fleet that is mostly none. */
  credible(deviation: number): number {
    return beyond(deviation, this.#chance);
  }
}

function beyond(value: number, margin: number): number {
  return value > margin ? value - margin : Math.min(0, value + margin);
}

/** What is usual in a fleet: the service times that we see, and those that it reports. */
export class Norms {
  /** Ours are blurred by the queues of other callers. */
  readonly observed = new Norm(1.5);
  readonly reported = new Norm(1.1);
}
