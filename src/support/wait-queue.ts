import type { Clock, Timer } from './clock.js';
import { LinkedList, type Linked } from './linked-list.js';

export interface QueueLimits {
  readonly size: number;
  readonly timeout: number;
}

export interface Waiter {
  /** The waiter needs room in one particular place, so those behind it may find room when it does not. */
  readonly pinned?: boolean;
  /** Tries again, and says whether its wait is over. */
  retry(): boolean;
  giveUp(why: 'overflow' | 'timeout'): void;
}

interface Entry extends Linked<Entry> {
  readonly waiter: Waiter;
  readonly timer: Timer;
}

/**
 * Requests that wait for room, bounded in number and in time. It serves them in order, until it has
 * not been empty for `standsAfterMs`. Such a standing queue serves the newest first and drops the
 * oldest: in order, each request would wait until its caller had given up.
 */
export class WaitQueue {
  readonly #line = new LinkedList<Entry>();
  readonly #entries = new Map<Waiter, Entry>();
  #standsFromMs = Infinity;
  #isWaking = false;
  #wakesAgain = false;

  constructor(
    private readonly clock: Clock,
    private readonly standsAfterMs: () => number = () => Infinity,
  ) {}

  get length(): number {
    return this.#entries.size;
  }

  join(waiter: Waiter, { size, timeout }: QueueLimits): void {
    const oldest = this.#line.first?.waiter;
    if (!oldest) this.#standsFromMs = this.clock.now() + this.standsAfterMs();
    const isFull = this.length >= size;
    if (isFull && !(oldest && this.#isStanding)) return waiter.giveUp('overflow');
    const timer = this.clock.after(timeout, () => this.#reject(waiter, 'timeout'));
    const entry = { waiter, timer, line: undefined, before: undefined, behind: undefined };
    this.#entries.set(waiter, entry);
    this.#line.add(entry);
    if (isFull && oldest) this.#reject(oldest, 'overflow');
  }

  leave(waiter: Waiter): void {
    const entry = this.#entries.get(waiter);
    if (!entry) return;
    entry.timer.cancel();
    this.#entries.delete(waiter);
    this.#line.remove(entry);
  }

  /** Call it whenever there may be room. A waiter may itself make room, from within `retry`. */
  wake(): void {
    this.#wakesAgain = this.length > 0;
    if (this.#isWaking) return;
    this.#isWaking = true;
    try {
      while (this.#wakesAgain) {
        this.#wakesAgain = false;
        this.#offerRoom();
      }
    } finally {
      this.#isWaking = false;
    }
  }

  #offerRoom(): void {
    const isStanding = this.#isStanding;
    for (let entry = isStanding ? this.#line.last : this.#line.first; entry;) {
      const { waiter } = entry;
      const next = isStanding ? entry.before : entry.behind;
      if (waiter.retry()) this.leave(waiter);
      else if (!waiter.pinned) return;
      // If the next entry has left meanwhile, its links are cleared, so start again.
      if (next && !next.line) return void (this.#wakesAgain = true);
      entry = next;
    }
  }

  get #isStanding(): boolean {
    return this.clock.now() >= this.#standsFromMs;
  }

  #reject(waiter: Waiter, why: 'overflow' | 'timeout'): void {
    this.leave(waiter);
    waiter.giveUp(why);
  }
}
