import type { RetryConfig } from '../../config/schema/upstream.js';
import type { Clock } from '../../support/clock.js';

const WINDOW_SECONDS = 10;

/** Keeps retries, or hedges, to a share of recent requests, so that they cannot multiply an overload. */
export class RetryBudget {
  /** Retries earned, less retries spent, in each of the last seconds. */
  readonly #balances = new Float64Array(WINDOW_SECONDS);
  #second = 0;

  constructor(
    private readonly config: Pick<RetryConfig, 'budget' | 'minPerSecond'>,
    private readonly clock: Clock,
  ) {}

  onRequest(): void {
    this.#add(this.config.budget);
  }

  hasOne(): boolean {
    this.#add(0);
    const floor = this.config.minPerSecond * WINDOW_SECONDS;
    // The margin absorbs rounding: five times 20% is one retry.
    return this.#balances.reduce((sum, balance) => sum + balance, floor) >= 1 - 1e-6;
  }

  /** Spends one retry, if there is one. */
  take(): boolean {
    if (!this.hasOne()) return false;
    this.#add(-1);
    return true;
  }

  #add(amount: number): void {
    const now = Math.floor(this.clock.now() / 1000);
    this.#second = Math.max(this.#second, now - WINDOW_SECONDS);
    while (this.#second < now) this.#balances[++this.#second % WINDOW_SECONDS] = 0;
    const slot = now % WINDOW_SECONDS;
    this.#balances[slot] = (this.#balances[slot] ?? 0) + amount;
  }
}
