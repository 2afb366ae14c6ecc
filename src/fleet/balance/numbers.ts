// How least-load uses bare numbers, whose unit is unknown, and which every sidecar sees alike.
import { currentLoad } from '../estimates/queue.js';
import { TUNING } from '../estimates/tuning.js';
import type { Backend } from '../table/backend.js';

/** However often its requests have overlapped, a caller is serial after this many lone requests. */
const LONGEST_RUN = 512;

type Factors = (backend: Backend, isDue: boolean) => number;

function numberOf({ report }: Backend, nowMs: number): number | undefined {
  return report?.queue ? undefined : currentLoad(report, nowMs);
}

/**
 * Turns the candidates' reported numbers into cost factors, where their mean is 1. Returns
 * `undefined` if no number is above 0.
 *
 * If all callers followed the lowest number they would stampede, so only a serial caller (one
 * request at a time) does. For any other, numbers in a band above the lowest count as equal. A
 * stampede makes the numbers swing, which widens that band and so ends it.
 */
export function factorsOf(
  candidates: readonly Backend[],
  nowMs: number,
  isSerial: boolean,
): Factors | undefined {
  let [count, sum, deviations, lowest] = [0, 0, 0, Infinity];
  let isSuspect = false;
  for (const backend of candidates) {
    const load = numberOf(backend, nowMs);
    if (load === undefined) continue;
    count++;
    sum += load;
    deviations += backend.reported.deviation;
    if (load < lowest) [lowest, isSuspect] = [load, backend.responses.isTooQuick];
  }
  if (sum === 0) return undefined;
  // Empty responses lower a backend's number too, so one that is suspiciously quick must lead by
  // more than the noise.
  const swing = isSerial && !isSuspect ? 0 : TUNING.numberSwings * deviations;
  const band = (swing + (isSerial ? 0 : TUNING.numberShare * sum)) / count;
  const mean = Math.max(sum / count, lowest + band);
  const least = (lowest + band) / mean;
  return (backend, isDue) => {
    // A backend with no report counts as average, but as the best once it has missed a turn, so
    // that it keeps its share.
    if (isDue && currentLoad(backend.report, nowMs) === undefined) return least / 2;
    return Math.max(least, (numberOf(backend, nowMs) ?? mean) / mean);
  };
}

/**
 * Tells a caller that sends one request at a time from one whose requests only rarely overlap. Each
 * time that an overlap breaks a long run of lone requests, the next run has to be longer.
 */
export class SerialRun {
  #length = 1;
  #needed = 1;

  get isLong(): boolean {
    return this.#length >= this.#needed;
  }

  add(isAlone: boolean): void {
    if (!isAlone && this.isLong)
      this.#needed = Math.min(TUNING.serialGrowth * (this.#needed + 1), LONGEST_RUN);
    this.#length = isAlone ? this.#length + 1 : 0;
  }
}
