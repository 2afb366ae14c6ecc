import type { Backend } from '../../fleet/table/backend.js';
import type { Claim } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Upstream } from '../../fleet/table/upstream.js';

export type Declinable = Pick<Upstream, 'patience' | 'offered' | 'leaseOther' | 'leaseAgain'>;

/** One request's way past the pods that decline it. */
export class Detour {
  readonly declinedBy: Backend[] = [];
  /** The shortest wait that one of them stated. */
  #best: { readonly backend: Backend; readonly waitMs: number } | undefined;
  /** One of them had other callers' requests, of which only the pod itself is sure. */
  #isShared = false;
  #isOver = false;

  constructor(
    private readonly upstream: Declinable,
    private readonly most: number,
  ) {}

  /** Nothing if this try cannot be declined. */
  acceptedMsAt({ state }: Backend): number | undefined {
    return this.#isOver || state !== 'healthy' ? undefined : this.upstream.patience.acceptedMs;
  }

  /** Ends the lease of a try that was declined, and gives the next, unless no pod of the kind has room. */
  after(lease: Lease, claim: Claim): Lease | undefined {
    const { upstream, declinedBy } = this;
    const { backend } = lease;
    const waitMs = backend.report?.queue?.waitMs ?? Infinity;
    if (waitMs < (this.#best?.waitMs ?? Infinity)) this.#best = { backend, waitMs };
    this.#isShared ||= backend.queue.hasOthers;
    declinedBy.push(backend);
    backend.declines++;
    lease.cancel();
    upstream.patience.wasDeclined(lease.latencyMs ?? 0);

    const other =
      declinedBy.length < this.most ? upstream.leaseOther(claim, declinedBy) : undefined;
    if (other) return other;
    this.#isOver = true;
    upstream.patience.wasFutile();
    // A sole caller knows the queues as well as the pods do, and their speeds better.
    if (!this.#isShared) return upstream.leaseOther(claim, []);
    const best = this.#best;
    return best && upstream.leaseAgain(claim, best.backend);
  }
}
