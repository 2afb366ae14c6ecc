import type { Clock } from '../../support/clock.js';

/** Clients remembered at once; the one that has been quiet longest makes room. */
const MAX_CLIENTS = 10_000;

/** So many polls a second from each client address, with a second's worth as a burst. */
export class RateLimit {
  /** When each client's token bucket will be full again, in order of last use. */
  readonly #fullAtMs = new Map<string, number>();

  constructor(
    private readonly perSecond: number,
    private readonly clock: Pick<Clock, 'now'>,
  ) {}

  get size(): number {
    return this.#fullAtMs.size;
  }

  allows(client: string): boolean {
    const now = this.clock.now();
    const fullAtMs = Math.max(this.#fullAtMs.get(client) ?? 0, now) + 1000 / this.perSecond;
    // The margin absorbs rounding.
    if (fullAtMs - now > 1000.001) return false;
    this.#fullAtMs.delete(client);
    this.#fullAtMs.set(client, fullAtMs);
    const [quietest = client] = this.#fullAtMs.keys();
    if (this.size > MAX_CLIENTS) this.#fullAtMs.delete(quietest);
    return true;
  }
}
