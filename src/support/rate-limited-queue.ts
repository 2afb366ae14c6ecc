import type { Clock, Timer } from './clock.js';

/**
 * Runs jobs in order, at most `perSecond` in any second. Adding a job that is already waiting does not
 * queue it twice.
 */
export class RateLimitedQueue {
  readonly #waiting = new Set<() => void>();
  /** When the last `perSecond` jobs started, as a ring. */
  readonly #starts: number[] = [];
  #next = 0;
  #timer: Timer | undefined;

  constructor(
    private readonly perSecond: number,
    private readonly clock: Clock,
  ) {}

  add(job: () => void): void {
    this.#waiting.add(job);
    if (!this.#timer) this.#release();
  }

  /** Whether the job was still waiting. */
  remove(job: () => void): boolean {
    const removed = this.#waiting.delete(job);
    if (this.#waiting.size === 0) {
      this.#timer?.cancel();
      this.#timer = undefined;
    }
    return removed;
  }

  #release(): void {
    this.#timer = undefined;
    for (const job of this.#waiting) {
      const now = this.clock.now();
      const waitMs = (this.#starts[this.#next] ?? -Infinity) + 1000 - now;
      if (waitMs > 0) {
        this.#timer ??= this.clock.after(waitMs, () => this.#release());
        return;
      }
      this.#starts[this.#next] = now;
      this.#next = (this.#next + 1) % this.perSecond;
      this.#waiting.delete(job);
      job();
    }
  }
}
