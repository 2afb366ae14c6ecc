import { EventEmitter } from 'node:events';
import { poolOf, type Policy, type Pool } from '../balance/policy.js';
import type { Address } from '../net/address.js';
import type { Clock } from '../support/clock.js';
import { rank } from './availability.js';
import { Backend, type Endpoint, type Standing } from './backend.js';
import { Lease, type Outcome } from './lease.js';

export interface UpstreamOptions {
  readonly policy: Policy;
  readonly fallback?: Address | undefined;
}

interface Events {
  added: [Backend];
  /** It has left the set, and may still be finishing requests. */
  removed: [Backend];
  /** It has left the set, and its last request has ended. */
  retired: [Backend];
}

/** The table of backends, where the background flow and the request flow meet. */
export class Upstream extends EventEmitter<Events> {
  readonly fallback: Backend | undefined;
  lastLeaseAtMs: number;
  /** Called once, by the next request. */
  onNextLease: (() => void) | undefined;
  readonly #backends = new Map<string, Backend>();
  #pools: readonly Pool[] | undefined;
  #picks = 0;

  constructor(
    readonly name: string,
    private readonly options: UpstreamOptions,
    private readonly clock: Clock,
  ) {
    super();
    this.fallback = options.fallback && new Backend({ address: options.fallback, weight: 1 });
    this.lastLeaseAtMs = clock.now();
  }

  get backends(): Backend[] {
    return [...this.#backends.values()];
  }

  /** Makes this the set. A backend whose address stays keeps all that is known of it. */
  reconcile(endpoints: readonly Endpoint[]): void {
    const wanted = new Map(endpoints.map((endpoint) => [endpoint.address.text, endpoint]));
    this.#pools = undefined;
    for (const [key, backend] of this.#backends) {
      if (wanted.has(key)) continue;
      this.#backends.delete(key);
      this.emit('removed', backend);
      this.#retireIfDone(backend);
    }
    const added: Backend[] = [];
    for (const [key, endpoint] of wanted) {
      const backend = this.#backends.get(key) ?? new Backend(endpoint);
      if (!this.#backends.has(key)) added.push(backend);
      backend.endpoint = endpoint;
      this.#backends.set(key, backend);
    }
    for (const backend of added) this.emit('added', backend);
  }

  update(backend: Backend, change: Partial<Standing>): void {
    const keys = Object.keys(change) as (keyof Standing)[];
    if (keys.every((key) => change[key] === backend.standing[key])) return;
    backend.standing = { ...backend.standing, ...change };
    this.#pools = undefined;
  }

  /** Picks a backend other than those in `avoid`, if there is one. */
  lease(avoid: readonly Backend[] = []): Lease | undefined {
    this.lastLeaseAtMs = this.clock.now();
    const wake = this.onNextLease;
    this.onNextLease = undefined;
    wake?.();

    const { policy } = this.options;
    const moment = { nowMs: this.lastLeaseAtMs, pick: ++this.#picks };
    const pool = firstPool((this.#pools ??= rank(this.backends)), avoid);
    if (this.fallback && (!pool || policy.canRank?.(pool, moment) === false)) {
      const lease = this.leaseFallback(avoid);
      if (lease) return lease;
    }
    return pool && this.#leaseOf(policy.pick(pool, moment));
  }

  leaseFallback(avoid: readonly Backend[]): Lease | undefined {
    const { fallback } = this;
    return fallback && !avoid.includes(fallback) ? this.#leaseOf(fallback) : undefined;
  }

  #leaseOf(backend: Backend): Lease {
    backend.inFlight++;
    backend.requests++;
    return new Lease(backend, this.clock, this.#release);
  }

  readonly #release = ({ backend }: Lease, outcome: Outcome): void => {
    backend.inFlight--;
    if (outcome.kind === 'answered' && outcome.status < 500) {
      backend.observed.answered(outcome.latencyMs, this.#picks);
    } else if (outcome.kind !== 'abandoned') {
      backend.failures++;
      backend.observed.failed(this.#picks);
    }
    this.#retireIfDone(backend);
  };

  #retireIfDone(backend: Backend): void {
    if (backend.inFlight > 0 || backend === this.fallback) return;
    if (this.#backends.get(backend.address.text) !== backend) this.emit('retired', backend);
  }
}

function firstPool(pools: readonly Pool[], avoid: readonly Backend[]): Pool | undefined {
  if (avoid.length === 0) return pools[0];
  for (const { backends } of pools) {
    const others = backends.filter((backend) => !avoid.includes(backend));
    if (others.length > 0) return poolOf(others);
  }
  return undefined;
}
