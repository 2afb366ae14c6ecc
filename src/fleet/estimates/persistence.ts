import { QUEUE_MEMORY, RECENT } from './memory.js';

/** A deviation beyond this is slow. */
export const SLOW = 0.35;

/**
 * Whether a slow answer in this fleet foretells another from the same backend. It does where backends
 * slow down, and does not where some requests just cost more. One answer cannot tell the two apart,
 * but the answers that follow such warnings can.
 */
export class Persistence {
  /** The share of a warning that has come true lately. */
  #kept = 1;

  /**
   * A backend had looked slower than its steady speed by `warning`, and the request sent `age` later
   * was slower by `outcome`. A large warning teaches most; an old one nothing, as the cause may be gone.
   */
  verify(warning: number, outcome: number, age: number): void {
    if (warning < SLOW) return;
    const weight = RECENT * warning ** 3 * Math.exp(-age / (2 * QUEUE_MEMORY));
    const kept = Math.max(0, Math.min(1, outcome / warning));
    // Two costly requests may meet by chance, so no one answer moves it by more than a third.
    this.#kept += (weight / (1 + 3 * weight)) * (kept - this.#kept);
  }

  /** What to expect of a backend. A quick answer is always believed: a slow backend gives none. */
  forecast(recent: number, steady: number): number {
    // It leans toward belief, since to miss a slow backend costs more than to spare a sound one.
    const doubt = (1 - this.#kept) ** 1.5;
    return recent - doubt * Math.max(0, recent - steady);
  }
}
