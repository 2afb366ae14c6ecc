import type { Random } from '../../support/clock.js';
import type { Backend } from '../table/backend.js';
import type { Pool } from '../table/policy.js';

/** Being this many requests behind is as urgent as it gets. */
const MOST_OWED = 2.5;
/** What is carried past a turn. More would be repaid in a burst, which makes a queue. */
const MOST_CARRIED = 0.5;

/** Whose turn it would be under weighted round-robin. Reading and taking a turn cost O(1). */
export class Turns {
  /** Requests due so far to each unit of weight. */
  #due = 0;
  readonly #accounts = new WeakMap<Backend, { served: number }>();

  constructor(private readonly random: Random) {}

  /** One more request is due to the pool. */
  advance({ totalWeight }: Pool): void {
    this.#due += 1 / totalWeight;
  }

  /** How many requests the backend is behind its share; negative if it is ahead. */
  owed(backend: Backend): number {
    return clamp(
      (this.#due - this.#accountOf(backend).served) * backend.endpoint.weight,
      MOST_OWED,
    );
  }

  take(backend: Backend): void {
    const carried = clamp(this.owed(backend), MOST_CARRIED);
    this.#accountOf(backend).served = this.#due - (carried - 1) / backend.endpoint.weight;
  }

  #accountOf(backend: Backend): { served: number } {
    let account = this.#accounts.get(backend);
    if (!account) {
      // A random start keeps sidecars from going round in step.
      account = { served: this.#due + (this.random() - 0.5) / backend.endpoint.weight };
      this.#accounts.set(backend, account);
    }
    return account;
  }
}

function clamp(value: number, limit: number): number {
  return Math.max(-limit, Math.min(limit, value));
}
