import type { Clock } from '../../support/clock.js';

/** Clients remembered at once; the one that has been quiet longest makes room. */
const MAX_CLIENTS = 10_000;

/** So many polls a second from each client address, with a second's worth as a burst. */
export class RateLimit {
  /** When each client's allowance will be whole again, in order of last use. */
  readonly #wholeAtMs = new Map<string, number>();

  constructor(
    private readonly perSecond: number,
    private readonly clock: Pick<Clock, 'now'>,
  ) {}

  get size(): number {
    return this.#wholeAtMs.size;
  }

  allows(client: string): boolean {
    const now = this.clock.now();
    const wholeAtMs = Math.max(this.#wholeAtMs.get(client) ?? 0, now) + 1000 / this.perSecond;
    // The margin absorbs rounding.
    if (wholeAtMs - now > 1000.001) return false;
    this.#wholeAtMs.delete(client);
    this.#wholeAtMs.set(client, wholeAtMs);
    const [quietest = client] = this.#wholeAtMs.keys();
    if (this.size > MAX_CLIENTS) this.#wholeAtMs.delete(quietest);
    return true;
  }
}
