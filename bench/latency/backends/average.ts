import type { Clock } from '../../../src/support/clock.js';

/** The mean, over a sliding window of time, of a level that changes in steps and starts at 0. */
export class TimeAverage {
  readonly #steps: { atMs: number; level: number }[] = [];

  constructor(
    private readonly clock: Clock,
    private readonly windowMs: number,
  ) {}

  set(level: number): void {
    const atMs = this.clock.now();
    this.#steps.push({ atMs, level });
    while ((this.#steps[1]?.atMs ?? atMs) <= atMs - this.windowMs) this.#steps.shift();
  }

  get value(): number {
    const nowMs = this.clock.now();
    const area = this.#steps.reduce((sum, { atMs, level }, index) => {
      const endMs = this.#steps[index + 1]?.atMs ?? nowMs;
      return sum + level * Math.max(0, endMs - Math.max(atMs, nowMs - this.windowMs));
    }, 0);
    return area / this.windowMs;
  }
}
