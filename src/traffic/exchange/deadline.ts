import type { Clock } from '../../support/clock.js';

/** A caller and a backend each keep the deadline on a timer of their own, which may be this much ahead. */
const LEEWAY = { share: 0.1, leastMs: 5, mostMs: 100 };

/** The time that a gRPC call allows itself, over all its tries. */
export class Deadline {
  readonly #atMs: number;
  readonly #leewayMs: number;
  readonly #timer: NodeJS.Timeout;

  constructor(
    timeoutMs: number,
    private readonly clock: Pick<Clock, 'now'>,
    onExpiry: () => void,
  ) {
    this.#atMs = clock.now() + timeoutMs;
    this.#leewayMs = Math.min(Math.max(LEEWAY.share * timeoutMs, LEEWAY.leastMs), LEEWAY.mostMs);
    this.#timer = setTimeout(onExpiry, timeoutMs);
  }

  get leftMs(): number {
    return this.#atMs - this.clock.now();
  }

  /** A call that goes wrong now has most likely been ended for its deadline. */
  get isDue(): boolean {
    return this.leftMs <= this.#leewayMs;
  }

  cancel(): void {
    clearTimeout(this.#timer);
  }
}
