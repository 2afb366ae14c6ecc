import type { QueueOptions, Waiter } from '../../fleet/table/queue.js';
import type { Clock, Timer } from '../../support/clock.js';
import { Line, type Linked } from '../../support/line.js';

/** A queue is standing once it has not been empty for this long, and for this many service times. */
const STANDING = { ms: 250, services: 3 };

interface Place extends Linked<Place> {
  readonly waiter: Waiter;
  readonly timer: Timer;
}

/**
 * Requests that wait for the app. A burst is served in order. A standing queue serves the newest
 * first: in order, each request would wait until its caller had given up, and none would be of use.
 */
export class AppQueue {
  readonly #line = new Line<Place>();
  readonly #places = new Map<Waiter, Place>();
  #standsFromMs = 0;
  #isWaking = false;

  constructor(
    private readonly clock: Clock,
    private readonly serviceMs: () => number,
  ) {}

  get length(): number {
    return this.#places.size;
  }

  get #isStanding(): boolean {
    return this.clock.now() >= this.#standsFromMs;
  }

  join(waiter: Waiter, { size, timeout }: QueueOptions): void {
    const { clock } = this;
    const oldest = this.#line.first?.waiter;
    if (!oldest)
      this.#standsFromMs =
        clock.now() + Math.max(STANDING.ms, STANDING.services * this.serviceMs());
    if (this.length >= size) {
      if (!oldest || !this.#isStanding) return waiter.giveUp('overflow');
      this.#turnAway(oldest, 'overflow');
    }
    const timer = clock.after(timeout, () => this.#turnAway(waiter, 'timeout'));
    const place = { waiter, timer, line: undefined, before: undefined, behind: undefined };
    this.#places.set(waiter, place);
    this.#line.add(place);
  }

  leave(waiter: Waiter): void {
    const place = this.#places.get(waiter);
    if (!place) return;
    place.timer.cancel();
    this.#places.delete(waiter);
    this.#line.remove(place);
  }

  /** Call it whenever there may be room. A waiter may itself make room, from within `retry`. */
  wake(): void {
    if (this.#isWaking) return;
    this.#isWaking = true;
    for (let next; (next = this.#next()) && next.retry();) this.leave(next);
    this.#isWaking = false;
  }

  #next(): Waiter | undefined {
    return (this.#isStanding ? this.#line.last : this.#line.first)?.waiter;
  }

  #turnAway(waiter: Waiter, why: 'overflow' | 'timeout'): void {
    this.leave(waiter);
    waiter.giveUp(why);
  }
}
