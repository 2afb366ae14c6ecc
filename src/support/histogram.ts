import { at } from './lookup.js';

/** The upper bounds of the buckets, in seconds. */
export const BUCKETS: readonly number[] = [
  0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60,
].concat(Infinity);

/** A histogram of durations. */
export class Histogram {
  /** Counts per bucket. They are not cumulative. */
  readonly buckets = new Float64Array(BUCKETS.length);
  seconds = 0;

  add(seconds: number): void {
    let bucket = 0;
    while (seconds > at(BUCKETS, bucket)) bucket++;
    this.buckets[bucket] = (this.buckets[bucket] ?? 0) + 1;
    this.seconds += seconds;
  }
}
