import { EventEmitter } from 'node:events';
import type { Policy, Pool } from '../balance/policy.js';
import type { Moment } from '../load/moment.js';
import { Norms } from '../load/norm.js';
import type { Reading } from '../load/report.js';
import type { Address } from '../net/address.js';
import type { Clock } from '../support/clock.js';
import { bestPool, isAvailable, rank, type Ranking } from './availability.js';
import { Backend, UNCHECKED, type BackendState, type Endpoint, type Standing } from './backend.js';
import { isOverloadOrFault, Lease, type Lessor } from './lease.js';

export interface UpstreamOptions {
  readonly policy: Policy;
  readonly fallback?: Address | undefined;
  /** Never use a backend that is not available. */
  readonly strict?: boolean;
  /** A new backend waits for an active check to pass. */
  readonly checked?: boolean;
}

interface Events {
  added: [Backend];
  /** It has left the set, and may still be finishing requests. */
  removed: [Backend];
  /** It has left the set, and its last request has ended. */
  retired: [Backend];
  /** After the `added` and `removed` of one change to the set. */
  reconciled: [];
  /** With the state that it was in before. */
  state: [Backend, BackendState];
  released: [Lease];
}

const NONE: readonly Backend[] = [];

/** The table of backends, where the background flow and the request flow meet. */
export class Upstream extends EventEmitter<Events> {
  readonly fallback: Backend | undefined;
  lastLeaseAtMs: number;
  /** Called once, by the next request. */
  onNextLease: (() => void) | undefined;
  readonly #backends = new Map<string, Backend>();
  /** Ejected backends that are owed one request, and who is to be told of it. */
  readonly #trials = new Map<Backend, (lease: Lease) => void>();
  #ranking: Ranking | undefined;
  readonly #norms = new Norms();
  #round = 0;
  #inFlight = 0;

  constructor(
    readonly name: string,
    private readonly options: UpstreamOptions,
    private readonly clock: Clock,
  ) {
    super();
    this.fallback =
      options.fallback &&
      new Backend({ address: options.fallback, weight: 1 }, UNCHECKED, this.#norms);
    this.lastLeaseAtMs = clock.now();
  }

  get backends(): Backend[] {
    return [...this.#backends.values()];
  }

  find(address: string): Backend | undefined {
    return this.#backends.get(address);
  }

  has(backend: Backend): boolean {
    return this.find(backend.address.text) === backend;
  }

  /** Makes this the set. A backend whose address stays keeps all that is known of it. */
  reconcile(endpoints: readonly Endpoint[]): void {
    const wanted = new Map(endpoints.map((endpoint) => [endpoint.address.text, endpoint]));
    this.#ranking = undefined;
    for (const [key, backend] of this.#backends) {
      if (wanted.has(key)) continue;
      this.#backends.delete(key);
      this.#trials.delete(backend);
      this.emit('removed', backend);
      this.#retireIfDone(backend);
    }
    for (const [key, endpoint] of wanted) {
      const known = this.#backends.get(key);
      if (known) known.endpoint = endpoint;
      else this.#add(endpoint);
    }
    this.emit('reconciled');
  }

  update(backend: Backend, change: Partial<Standing>, reason: string): void {
    const { standing: before, state } = backend;
    const keys = Object.keys(change) as (keyof Standing)[];
    if (keys.every((key) => change[key] === before[key])) {
      if (change.ejected && state === 'ejected') backend.reason = reason;
      return;
    }
    backend.standing = { ...before, ...change };
    this.#ranking = undefined;
    if (!backend.standing.ejected) this.#trials.delete(backend);
    if (backend.state === state) return;
    backend.reason = reason;
    if (backend.state === 'healthy') backend.availableSinceMs = this.clock.now();
    this.emit('state', backend, state);
  }

  report(backend: Backend, reading: Reading, refreshMs: number, answering = 0): void {
    backend.takeReport(reading, this.#moment(), refreshMs, answering);
  }

  /** Sends the next request to this ejected backend, unless its active check is failing. */
  offerTrial(backend: Backend, onLease: (lease: Lease) => void): void {
    this.#trials.set(backend, onLease);
  }

  /** Picks a backend: one not yet `tried` if there is one, and never one that is `unreachable`. */
  lease(tried = NONE, unreachable = tried): Lease | undefined {
    this.lastLeaseAtMs = this.clock.now();
    const wake = this.onNextLease;
    this.onNextLease = undefined;
    wake?.();
    // A request that has failed once is not risked on a trial.
    const trial = this.#trials.size > 0 && tried.length === 0 ? this.#leaseTrial() : undefined;
    if (trial) return trial;

    const { policy, strict } = this.options;
    this.#round += 1 / Math.max(1, this.#backends.size);
    const moment = this.#moment(this.lastLeaseAtMs);
    const { available, lastResort } = (this.#ranking ??= rank(this.backends));
    const best = (pools: readonly Pool[]): Pool | undefined =>
      bestPool(pools, tried) ?? bestPool(pools, unreachable);
    let pool = best(available);
    if (this.fallback && (!pool || policy.canRank?.(pool, moment) === false)) {
      const lease = this.leaseFallback(pool ? tried : unreachable);
      if (lease) return lease;
    }
    if (!strict) pool ??= best(lastResort);
    return pool && this.#leaseOf(policy.pick(pool, moment));
  }

  leaseFallback(avoid: readonly Backend[]): Lease | undefined {
    const { fallback } = this;
    return fallback && !avoid.includes(fallback) ? this.#leaseOf(fallback) : undefined;
  }

  #add(endpoint: Endpoint): void {
    const check = this.options.checked ? 'unknown' : undefined;
    const backend = new Backend(endpoint, { ...UNCHECKED, check }, this.#norms);
    backend.availableSinceMs = this.clock.now();
    this.#backends.set(endpoint.address.text, backend);
    this.emit('added', backend);
  }

  #leaseTrial(): Lease | undefined {
    for (const [backend, onLease] of this.#trials) {
      if (!isAvailable({ ...backend.standing, ejected: false })) continue;
      this.#trials.delete(backend);
      const lease = this.#leaseOf(backend);
      onLease(lease);
      return lease;
    }
    return undefined;
  }

  #leaseOf(backend: Backend): Lease {
    this.#inFlight++;
    backend.inFlight++;
    backend.requests++;
    return new Lease(backend, this.#lessor);
  }

  #moment(nowMs = this.clock.now()): Moment {
    const { typicalMs } = this.#norms.observed;
    return { nowMs, round: this.#round, inFlight: this.#inFlight, typicalMs };
  }

  readonly #lessor: Lessor = {
    wait: ({ experience, inFlight }) => experience.wait(inFlight - 1, this.clock.now()),
    stopWaiting: ({ experience }, ticket, served) =>
      experience.stopWaiting(ticket, served, this.#moment()),
    release: (lease) => {
      const { backend, outcome } = lease;
      this.#inFlight--;
      backend.inFlight--;
      if (outcome.kind === 'answered' && !isOverloadOrFault(outcome.status)) {
        backend.experience.succeeded();
      } else if (outcome.kind !== 'abandoned') {
        backend.failures++;
        backend.experience.failed(this.#moment());
      }
      this.emit('released', lease);
      this.#retireIfDone(backend);
    },
  };

  #retireIfDone(backend: Backend): void {
    if (backend.inFlight > 0 || backend === this.fallback) return;
    if (!this.has(backend)) this.emit('retired', backend);
  }
}
