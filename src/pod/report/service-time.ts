import { towards } from '../../fleet/estimates/norm.js';

/** The recent service time is that of about the last three requests… */
const RECENT_GAIN = 0.3;
/** …and of fewer when they are this many service times apart. */
export const SERVICE_MEMORY = 50;
/** The steady one is that of about the last twenty… */
const STEADY_GAIN = 0.05;
/** …until the recent one differs from it by this factor, which chance seldom makes it do… */
const LEAST_CHANGE = 1.6;
/** …or, where requests differ widely, by this many of the usual steps from one to the next. */
const CHANGE_STEPS = 2;

/** What the app takes for one request alone. It is 0 until there is a sample. */
export class ServiceTime {
  /** Quick to show a change, and noisy. Callers smooth it themselves. */
  recentMs = 0;
  #steadyMs = 0;
  #sampledAtMs = 0;
  #lastMs = 0;
  /** As the log of a ratio. */
  #usualStep = 0;
  #change = LEAST_CHANGE;

  add(sampleMs: number, nowMs: number): void {
    const kept =
      (1 - RECENT_GAIN) * Math.exp((this.#sampledAtMs - nowMs) / (SERVICE_MEMORY * sampleMs));
    this.recentMs = towards(this.recentMs, sampleMs, 1 - kept);
    this.#sampledAtMs = nowMs;
    const ratio = this.recentMs / this.#steadyMs;
    const isAsBefore = ratio < this.#change && ratio > 1 / this.#change;
    this.#steadyMs = isAsBefore ? towards(this.#steadyMs, sampleMs, STEADY_GAIN) : this.recentMs;

    const step = Math.abs(Math.log((sampleMs + 1) / ((this.#lastMs || sampleMs) + 1)));
    this.#usualStep += STEADY_GAIN * (step - this.#usualStep);
    this.#change = Math.max(LEAST_CHANGE, Math.exp(CHANGE_STEPS * this.#usualStep));
    this.#lastMs = sampleMs;
  }

  /** Alike for pods that are alike. `soFarMs` is what a request that is still open has shown it to be at least. */
  steadyMs(soFarMs: number): number {
    return soFarMs > this.#change * this.#steadyMs ? soFarMs : this.#steadyMs;
  }
}
