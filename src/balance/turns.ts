import type { Random } from '../support/clock.js';
import type { Backend } from '../upstream/backend.js';
import type { Pool } from './policy.js';

/** Being this many requests behind is as urgent as it gets. */
const MOST_OWED = 2.5;
/** What is carried past a turn. More would be repaid in a burst, which makes a queue. */
const MOST_CARRIED = 0.5;

/** Whose turn it would be under weighted round-robin. Reading and taking a turn cost O(1). */
export class Turns {
  /** Requests due so far to each unit of weight. */
  #due = 0;
  readonly #served = new WeakMap<Backend, number>();

  constructor(private readonly random: Random) {}

  /** One more request is due to the pool. */
  advance({ totalWeight }: Pool): void {
    this.#due += 1 / totalWeight;
  }

  /** How many requests the backend is behind its share; negative if it is ahead. */
  owed(backend: Backend): number {
    const { weight } = backend.endpoint;
    let served = this.#served.get(backend);
    if (served === undefined) {
      // A random start keeps sidecars from going round in step.
      served = this.#due + (this.random() - 0.5) / weight;
      this.#served.set(backend, served);
    }
    return clamp((this.#due - served) * weight, MOST_OWED);
  }

  take(backend: Backend): void {
    const carried = clamp(this.owed(backend), MOST_CARRIED);
    this.#served.set(backend, this.#due - (carried - 1) / backend.endpoint.weight);
  }
}

function clamp(value: number, limit: number): number {
  return Math.max(-limit, Math.min(limit, value));
}
