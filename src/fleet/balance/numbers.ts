import { currentLoad, trustIn } from '../estimates/report.js';
import type { Backend } from '../table/backend.js';

/** Numbers within so many mean deviations, plus this share of the mean, count as equal to the lowest. */
const BAND_DEVIATIONS = 3;
const BAND_SHARE = 0.5;
/** A report of zero takes this share off the cost: requests in flight must still count. */
const REACH = 0.8;

/**
 * Turns bare numbers, in whatever unit, into factors of cost: 1 for the candidates' mean.
 *
 * Every sidecar sees the same stale numbers, so following the lowest is a stampede. The lowest is
 * therefore followed only by a caller that is `alone`; any other steers away from numbers that stand
 * out from their mean deviation, and a stampede, by making them vary, widens the band that ends it.
 */
export class Numbers {
  readonly #mean: number;
  readonly #floor: number;

  constructor(
    candidates: readonly Backend[],
    private readonly nowMs: number,
    alone: boolean,
  ) {
    let count = 0;
    let sum = 0;
    let deviations = 0;
    let lowest = Infinity;
    for (const { report, deviation } of candidates) {
      const load = report?.queue ? undefined : currentLoad(report, nowMs);
      if (load === undefined) continue;
      count++;
      sum += load;
      deviations += deviation.size;
      lowest = Math.min(lowest, load);
    }
    this.#floor = lowest + (alone ? 0 : (BAND_DEVIATIONS * deviations + BAND_SHARE * sum) / count);
    this.#mean = sum > 0 ? Math.max(sum / count, this.#floor) : 0;
  }

  /** One that reports nothing is average, and as good as the best when it is due: it keeps its share. */
  factorOf({ report }: Backend, isDue: boolean): number {
    if (this.#mean === 0) return 1;
    const trust = report ? trustIn(report, this.nowMs) : 0;
    if (report && trust > 0) return report.queue ? 1 : this.#factor(report.value, trust);
    return isDue ? this.#factor(0, 1) : 1;
  }

  #factor(load: number, trust: number): number {
    return 1 + REACH * trust * (Math.max(load, this.#floor) / this.#mean - 1);
  }
}
