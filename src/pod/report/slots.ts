import type { Lease } from '../../fleet/table/lease.js';
import type { Clock, Timer } from '../../support/clock.js';

/** The longest that a slot is kept for work whose caller has gone. */
const LONGEST_ORPHAN_MS = 60_000;

/** Limits the app's concurrent requests. Each holds a slot until it ends or becomes a stream. */
export class Slots {
  /** The leases that hold a slot. One whose caller has gone has the timer that will free it. */
  readonly #holders = new Map<Lease, Timer | undefined>();

  constructor(
    private readonly count: number,
    private readonly clock: Clock,
    private readonly onFree: () => void,
  ) {}

  get isFull(): boolean {
    return this.#holders.size >= this.count;
  }

  take(lease: Lease): Lease {
    this.#holders.set(lease, undefined);
    return lease;
  }

  /**
   * Many apps finish a request whose caller has gone, so such a request keeps its slot for as long
   * as it would usually take.
   */
  end(lease: Lease, serviceMs: number): void {
    const isOrphan = lease.outcome.kind === 'expired' && this.#holders.has(lease);
    const leftMs = isOrphan ? serviceMs * lease.crowding - (lease.waitedMs ?? 0) : 0;
    const free = (): void => this.free(lease);
    if (leftMs > 0)
      this.#holders.set(lease, this.clock.after(Math.min(leftMs, LONGEST_ORPHAN_MS), free));
    else free();
  }

  free(lease: Lease): void {
    if (this.#holders.delete(lease)) this.onFree();
  }

  stop(): void {
    for (const timer of this.#holders.values()) timer?.cancel();
  }
}
