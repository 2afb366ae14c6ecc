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

  /** `change`: a sample this many deviations from the mean starts it afresh. */
  constructor(
    private readonly baseline: Baseline,
    private readonly change: number,
  ) {}

  /** A request that was not `served` (it was refused, failed or given up) counts only if it took long. */
  learn({ latencyMs, crowding, overtaken, sentAtMs }: Ticket, served: boolean, now: Stamp): void {
    if (latencyMs === undefined) return;
    const { baseline } = this;
    const sampleMs = latencyMs / crowding;
    const expectedMs = this.meanMs || baseline.serviceMs;
    if (!served && (overtaken || sampleMs <= expectedMs || expectedMs === 0)) return;

    const stray = this.meanMs === 0 ? 0 : logRatio(sampleMs, this.meanMs);
    const isChange = Math.abs(stray) > this.change * baseline.noise;
    if (this.meanMs > 0) baseline.addStray(stray);
    // The server has served a later request meanwhile, so it is this one that was costly.
    if (isChange && overtaken) return;

    const age = ageOf(this.#learnt, now, baseline.serviceMs);
    const kept = isChange ? 0 : this.#samples * Math.exp(-age / TUNING.longestMemory);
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

  /** Its log ratio to the baseline, less what chance explains: in an even fleet, 0. */
  slowness(now: Stamp): number {
    const { serviceMs, median, noise } = this.baseline;
    if (this.meanMs === 0) return 0;
    const ratio = logRatio(this.meanMs, serviceMs);
    if (Math.abs(ratio) < TUNING.leastSlowness) return 0;
    if (ratio > 0) return this.#faded(beyond(ratio, TUNING.chance * this.#error), serviceMs, now);
    // All callers would rush to a quicker backend, so its lead has to stand out in a single sample.
    return median ? -median.#faded(beyond(-ratio, TUNING.chance * noise), this.meanMs, now) : 0;
  }

  get #error(): number {
    return this.baseline.noise / Math.sqrt(this.#samples);
  }

  /**
   * The slower of two backends gets no requests, so what is known of it fades until it is tried
   * again. The stronger the evidence, the later that is.
   */
  #faded(slowness: number, quickerMs: number, now: Stamp): number {
    const evidence = slowness / this.#error;
    // One sample may have been a pause, so it keeps the backend out for only as long as it took.
    const longest =
      this.#samples > 1 ? Infinity : this.meanMs / Math.max(quickerMs, TUNING.resolutionMs);
    const memory = Math.min(
      Math.exp(TUNING.memoryGrowth * evidence),
      longest,
      TUNING.longestMemory,
    );
    return slowness * Math.max(0, 1 - (ageOf(this.#learnt, now, quickerMs) / memory) ** 2);
  }
}
