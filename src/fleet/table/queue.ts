import type { Clock, Timer } from '../../support/clock.js';

export interface QueueOptions {
  readonly size: number;
  readonly timeout: number;
}

/** A request for which every backend that could take it is at `maxInFlight`. */
export interface Waiter {
  /** It waits for one backend, so those behind it may find room where it finds none. */
  readonly pinned: boolean;
  /** Tries again, and says whether its wait is over. */
  retry(): boolean;
  giveUp(why: 'overflow' | 'timeout' | 'left'): void;
}

/** Requests that wait for room on a backend: first come, first served. */
export class Queue {
  readonly #waiting = new Map<Waiter, Timer>();
  #waking = false;
  #again = false;

  constructor(private readonly clock: Clock) {}

  get length(): number {
    return this.#waiting.size;
  }

  join(waiter: Waiter, { size, timeout }: QueueOptions): void {
    if (this.#waiting.size >= size) return waiter.giveUp('overflow');
    const timer = this.clock.after(timeout, () => {
      this.leave(waiter);
      waiter.giveUp('timeout');
    });
    this.#waiting.set(waiter, timer);
  }

  leave(waiter: Waiter): void {
    this.#waiting.get(waiter)?.cancel();
    this.#waiting.delete(waiter);
  }

  /** Call it whenever there may be room. A waiter may itself make room, from within `retry`. */
  wake(): void {
    this.#again = this.#waiting.size > 0;
    if (this.#waking) return;
    this.#waking = true;
    while (this.#again) {
      this.#again = false;
      for (const waiter of this.#waiting.keys()) {
        if (waiter.retry()) this.leave(waiter);
        else if (!waiter.pinned) break;
      }
    }
    this.#waking = false;
  }
}
