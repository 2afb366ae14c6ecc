// The one estimate of service time. A caller keeps one for each backend, and an inbound entry one for its app.
import { lowerMedian } from '../../support/median.js';
import type { Ticket } from './streams.js';
import { TUNING } from './tuning.js';

/** A moment, by the clock and by the traffic. */
export interface Stamp {
  readonly nowMs: number;
  /** Advances by one when there has been a request for each backend. */
  readonly round: number;
}

/** In rounds or in service times, whichever is less, so that the measure holds at any rate and any latency. */
export function ageOf(stamp: Stamp, now: Stamp, serviceMs: number): number {
  return Math.min(now.round - stamp.round, (now.nowMs - stamp.nowMs) / (serviceMs || 1));
}

/** Moves a geometric mean toward a sample. Unlike a plain mean, one long request cannot dominate it. */
export function towards(meanMs: number, sampleMs: number, gain: number): number {
  const sample = Math.max(sampleMs, 0.01);
  return meanMs === 0 ? sample : meanMs * (sample / meanMs) ** gain;
}

/** The part of a value that lies outside ± `margin`. */
export function beyond(value: number, margin: number): number {
  return value > margin ? value - margin : Math.min(0, value + margin);
}

/** Times are compared as the logarithm of their ratio, so it does not matter whether they are milliseconds or minutes. */
export function logRatio(ms: number, usualMs: number): number {
  const { resolutionMs } = TUNING;
  return Math.log1p(beyond(ms - usualMs, resolutionMs) / (usualMs + resolutionMs));
}

/** What is usual in a fleet. */
export class Baseline {
  /** The median backend's service time, as we measure it; 0 until there is a sample. */
  serviceMs = 0;
  /** The same, as the backends report it. */
  reportedMs = 0;
  /** That backend's estimate, once most have been timed. Until then it is among the quickest, which answer first. */
  median: ServiceTime | undefined;
  /** How far a sample strays by chance from its own backend's mean, as a log ratio. */
  noise = TUNING.leastNoise;
  #samples = 0;
  #strays = 0;
  #squares = 0;

  /** The longest that chance makes one request, as a multiple of the service time. */
  get longestByChance(): number {
    return Math.exp(TUNING.chance * this.noise);
  }

  /** Each backend has one vote, however much traffic it gets. 0 is no vote. */
  update(measured: readonly ServiceTime[], reportedMs: readonly number[]): void {
    const timed = measured.filter(({ meanMs }) => meanMs > 0);
    this.serviceMs = lowerMedian(timed.map(({ meanMs }) => meanMs));
    const isSettled = 2 * timed.length > measured.length;
    this.median = isSettled ? timed.find(({ meanMs }) => meanMs === this.serviceMs) : undefined;
    this.reportedMs = lowerMedian(reportedMs.filter(Boolean));
  }

  /** Each stray is weighted by its size, so that rare, costly requests set the noise as they set the tail. */
  addStray(stray: number): void {
    const size = Math.max(Math.abs(stray), TUNING.leastNoise);
    const gain = Math.max(TUNING.slowGain, 1 / ++this.#samples);
    this.#strays += gain * (size - this.#strays);
    this.#squares += gain * (size ** 2 - this.#squares);
    this.noise = this.#squares / this.#strays / 2;
  }
}

/** What one server takes for a request that does not queue. */
export class ServiceTime {
  /** 0 until there is a sample. */
  meanMs = 0;
  /** The mean, but a sudden rise counts only once a later request has confirmed it. It may have been a pause. */
  confirmedMs = 0;
  /** How many independent samples the mean rests on. */
  #samples = 0;
  #countedAtMs = -Infinity;
  #learnt: Stamp = { nowMs: 0, round: 0 };

  constructor(private readonly baseline: Baseline) {}

  /** A request that was not `served` (it was refused, failed or given up) counts only if it took long. */
  learn({ latencyMs, crowding, overtaken, sentAtMs }: Ticket, served: boolean, now: Stamp): void {
    if (latencyMs === undefined) return;
    const { baseline } = this;
    const sampleMs = latencyMs / crowding;
    const expectedMs = this.meanMs || baseline.serviceMs;
    if (!served && (overtaken || sampleMs <= expectedMs || expectedMs === 0)) return;

    const stray = this.meanMs === 0 ? 0 : logRatio(sampleMs, this.meanMs);
    // A rise that the next sample does not bear out was a pause.
    const wasPause =
      this.meanMs > this.confirmedMs && sampleMs ** 2 < this.meanMs * this.confirmedMs;
    const isChange = wasPause || Math.abs(stray) > TUNING.change * baseline.noise;
    if (this.meanMs > 0) baseline.addStray(stray);
    // The server has served a later request meanwhile, so it is this one that was costly.
    if (isChange && overtaken) return;

    const age = ageOf(this.#learnt, now, baseline.serviceMs);
    const kept = isChange ? 0 : this.#samples * Math.exp(-age / TUNING.longMemory);
    const before = Math.min(kept, TUNING.samples - 1);
    this.meanMs = towards(this.meanMs, sampleMs, 1 / (before + 1));
    this.#learnt = now;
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
   * Its log ratio to the median backend's. The slower of the two gets no requests, so that fades until
   * it is tried again. With `clearOnly`, a difference that is small, or may be chance, is none.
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
    // A small difference hints at other callers' queues. Where samples hardly stray, there are none.
    const takesHints = !clearOnly && noise >= TUNING.leastNoise;
    if (!isClear && !takesHints) return 0;

    // One sample may have been a pause. Unless it is a hint, it counts for only as long as it took.
    let memory = takesHints
      ? TUNING.shortMemory
      : slowerMs / Math.max(quickerMs, TUNING.resolutionMs);
    if (isClear && slower.#samples > 1) memory = TUNING.longMemory;
    const age = ageOf(slower.#learnt, now, quickerMs) / Math.min(memory, TUNING.longMemory);
    const weight = gap > TUNING.certain * byChance ? 1 : TUNING.pastWeight;
    return weight * (slower === this ? gap : -gap) * Math.max(0, 1 - age ** 2);
  }
}
