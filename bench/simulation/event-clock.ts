import type { Clock, Timer } from '../../src/support/clock.js';

interface Event extends Timer {
  readonly atMs: number;
  run: (() => void) | undefined;
}

/** Simulated time, which jumps from one event to the next. The events are a binary heap. */
export class EventClock implements Clock {
  #nowMs = 0;
  #promised = false;
  readonly #heap: Event[] = [];

  now(): number {
    return this.#nowMs;
  }

  after(delayMs: number, run: () => void): Timer {
    const event: Event = {
      atMs: this.#nowMs + delayMs,
      run,
      cancel: () => (event.run = undefined),
    };
    const heap = this.#heap;
    let index = heap.length;
    for (
      let parent;
      (parent = heap[(index - 1) >> 1]) && parent.atMs > event.atMs;
      index = (index - 1) >> 1
    ) {
      heap[index] = parent;
    }
    heap[index] = event;
    return event;
  }

  /** A promise whose `then` runs before time moves on. */
  promise<T>(delayMs: number, value: () => T): Promise<T> {
    return new Promise((resolve) => {
      this.after(delayMs, () => {
        this.#promised = true;
        resolve(value());
      });
    });
  }

  async runUntil(endMs: number): Promise<void> {
    for (let event; (event = this.#take()) && event.atMs <= endMs;) {
      this.#nowMs = event.atMs;
      event.run?.();
      if (this.#promised) await Promise.resolve((this.#promised = false));
    }
  }

  #take(): Event | undefined {
    const heap = this.#heap;
    const [first, last] = [heap[0], heap.pop()];
    if (!last || last === first) return first;
    let index = 0;
    for (;;) {
      const left = 2 * index + 1;
      const earlier =
        (heap[left + 1]?.atMs ?? Infinity) < (heap[left]?.atMs ?? Infinity) ? left + 1 : left;
      const child = heap[earlier];
      if (!child || child.atMs >= last.atMs) break;
      heap[index] = child;
      index = earlier;
    }
    heap[index] = last;
    return first;
  }
}
