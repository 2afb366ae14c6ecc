// The one estimate of service time. A caller keeps one for each backend, and an inbound entry one for its app.
import { lowerMedian } from '../../support/median.js';
import type { TrackedRequest } from './streams.js';
import { TUNING } from './tuning.js';

/** A moment, by the clock and by the traffic. */
export interface Stamp {
  readonly nowMs: number;
  /** Advances by one when there has been a request for each backend. */
  readonly round: number;
}

/**
 * The age of `stamp`, in rounds or in service times, whichever is less. It thus means the same at
 * any request rate and any latency.
 */
export function ageOf(stamp: Stamp, now: Stamp, serviceMs: number): number {
  return Math.min(now.round - stamp.round, (now.nowMs - stamp.nowMs) / (serviceMs || 1));
}

/** Moves a geometric mean toward a sample. Unlike a plain mean, one long request cannot dominate it. */
export function geometricAverage(meanMs: number, sampleMs: number, gain: number): number {
  const sample = Math.max(sampleMs, 0.01);
  return meanMs === 0 ? sample : meanMs * (sample / meanMs) ** gain;
}

/** The part of a value that lies outside ± `margin`. */
export function outsideMargin(value: number, margin: number): number {
  return value > margin ? value - margin : Math.min(0, value + margin);
}

/** Times are compared as the logarithm of their ratio, so it does not matter whether they are milliseconds or minutes. */
export function logRatio(ms: number, usualMs: number): number {
  const { resolutionMs } = TUNING;
  return Math.log1p(outsideMargin(ms - usualMs, resolutionMs) / (usualMs + resolutionMs));
}

/** The fleet's typical service time and noise, which each backend is compared with. */
export class Baseline {
  /** The median backend's service time, as we measure it; 0 until there is a sample. */
  serviceMs = 0;
  /** The same, as the backends report it. */
  reportedMs = 0;
  /**
   * The median backend's estimate. It is unset until most backends have been timed: the quickest
   * answer first, so an earlier median would be too low.
   */
  median: ServiceTime | undefined;
  /** How far a sample typically deviates from its own backend's mean, as a log ratio. */
  noise = TUNING.leastNoise;
  #samples = 0;
  #meanDeviation = 0;
  #meanSquare = 0;

  /** The longest latency that noise alone explains, as a multiple of the service time. */
  get maxNoiseFactor(): number {
    return Math.exp(TUNING.chance * this.noise);
  }

  /** Takes medians, so each backend counts once whatever its traffic. A time of 0 is left out. */
  update(measured: readonly ServiceTime[], reportedMs: readonly number[]): void {
    const timed = measured.filter(({ meanMs }) => meanMs > 0);
    this.serviceMs = lowerMedian(timed.map(({ meanMs }) => meanMs));
    const isSettled = 2 * timed.length > measured.length;
    this.median = isSettled ? timed.find(({ meanMs }) => meanMs === this.serviceMs) : undefined;
    this.reportedMs = lowerMedian(reportedMs.filter(Boolean));
  }

  /**
   * Each deviation is weighted by its own size, so that rare, costly requests dominate the noise as
   * they dominate tail latency.
   */
  addDeviation(deviation: number): void {
    const size = Math.max(Math.abs(deviation), TUNING.leastNoise);
    const gain = Math.max(TUNING.slowGain, 1 / ++this.#samples);
    this.#meanDeviation += gain * (size - this.#meanDeviation);
    this.#meanSquare += gain * (size ** 2 - this.#meanSquare);
    this.noise = this.#meanSquare / this.#meanDeviation / 2;
  }
}

/** Estimates how long one server takes for a request that does not queue. */
export class ServiceTime {
  /** 0 until there is a sample. */
  meanMs = 0;
  /** The mean, less any sudden rise that no later request has confirmed: that may be one pause. */
  confirmedMs = 0;
  /** How many independent samples the mean rests on. */
  #samples = 0;
  #countedAtMs = -Infinity;
  #updated: Stamp = { nowMs: 0, round: 0 };

  constructor(private readonly baseline: Baseline) {}

  /** A request that was not `served` (it was refused, failed or given up) counts only if it took long. */
  learn(
    { latencyMs, crowding, overtaken, sentAtMs }: TrackedRequest,
    served: boolean,
    now: Stamp,
  ): void {
    if (latencyMs === undefined) return;
    const { baseline } = this;
    const sampleMs = latencyMs / crowding;
    const expectedMs = this.meanMs || baseline.serviceMs;
    if (!served && (overtaken || sampleMs <= expectedMs || expectedMs === 0)) return;

    const deviation = this.meanMs === 0 ? 0 : logRatio(sampleMs, this.meanMs);
    // The last rise was a one-off pause if this sample is nearer to the mean from before it.
    const wasPause =
      this.meanMs > this.confirmedMs && sampleMs ** 2 < this.meanMs * this.confirmedMs;
    const isChange = wasPause || Math.abs(deviation) > TUNING.change * baseline.noise;
    if (this.meanMs > 0) baseline.addDeviation(deviation);
    // The server has served a later request meanwhile, so the request was slow, not the server.
    if (isChange && overtaken) return;

    const age = ageOf(this.#updated, now, baseline.serviceMs);
    const kept = isChange ? 0 : this.#samples * Math.exp(-age / TUNING.longMemory);
    const before = Math.min(kept, TUNING.samples - 1);
    this.meanMs = geometricAverage(this.meanMs, sampleMs, 1 / (before + 1));
    this.#updated = now;
    baseline.serviceMs ||= this.meanMs;
    // Requests that overlap may all have been delayed by one cause, so they count as one.
    if (isChange || sentAtMs >= this.#countedAtMs) {
      this.#countedAtMs = now.nowMs;
      this.#samples = before + 1;
    }
    const isConfirmed = this.#samples > 1 || this.confirmedMs === 0;
    this.confirmedMs = isConfirmed ? this.meanMs : Math.min(this.confirmedMs, this.meanMs);
  }

  /**
   * The log ratio of this service time to the median backend's. The slower of the two gets no
   * requests, and so no new samples, so the result fades with age until that one is tried again.
   * With `clearOnly`, a difference that is small or within the noise counts as 0.
   */
  slowness(now: Stamp, clearOnly: boolean): number {
    const { serviceMs, median, noise } = this.baseline;
    const slower = this.meanMs > serviceMs ? this : median;
    if (!slower || this.meanMs === 0) return 0;
    const quickerMs = Math.min(this.meanMs, serviceMs);
    const slowerMs = Math.max(this.meanMs, serviceMs);
    const gap = logRatio(slowerMs, quickerMs);
    const byChance = (TUNING.chance * noise) / Math.sqrt(slower.#samples);
    const isClear = gap > Math.max(TUNING.leastSlowness, byChance);
    // A small difference may be a sign of other callers' queues. With hardly any noise, there are
    // no such queues.
    const takesHints = !clearOnly && noise >= TUNING.leastNoise;
    if (!isClear && !takesHints) return 0;

    // A single slow sample may have been a pause. Unless small differences count, it is remembered
    // only for as long as that request took.
    let memory = takesHints
      ? TUNING.shortMemory
      : slowerMs / Math.max(quickerMs, TUNING.resolutionMs);
    if (isClear && slower.#samples > 1) memory = TUNING.longMemory;
    const age = ageOf(slower.#updated, now, quickerMs) / Math.min(memory, TUNING.longMemory);
    const weight = gap > TUNING.certain * byChance ? 1 : TUNING.pastWeight;
    return weight * (slower === this ? gap : -gap) * Math.max(0, 1 - age ** 2);
  }
}
