import type { Lease } from '../../fleet/table/lease.js';
import type { Clock, Timer } from '../../support/clock.js';

/** The longest that a slot is kept for work whose caller has gone. */
const LONGEST_ORPHAN_MS = 60_000;

/** The requests that the app may have at once. Each holds a slot until it ends, or its answer is a stream. */
export class Slots {
  /** With the timer of one whose caller has gone. */
  readonly #holders = new Map<Lease, Timer | undefined>();

  constructor(
    private readonly count: number,
    private readonly clock: Clock,
    private readonly onFree: () => void,
  ) {}

  get areTaken(): boolean {
    return this.#holders.size >= this.count;
  }

  take(lease: Lease): Lease {
    this.#holders.set(lease, undefined);
    return lease;
  }

  /** Many an app finishes a request whose caller has gone, so that keeps its slot for its usual time. */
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
