import { EventEmitter } from 'node:events';
import { perPool, poolOf, type Choice, type PickContext } from './policy.js';
import type { LoadReading } from '../estimates/queue.js';
import type { Address } from '../../wire/net/address.js';
import type { Clock } from '../../support/clock.js';
import { WaitQueue } from '../../support/wait-queue.js';
import { mustGet } from '../../support/lookup.js';
import {
  bestPool,
  isAvailable,
  isHealthy,
  membersOf,
  rank,
  type Members,
  type Ranking,
} from './availability.js';
import {
  Backend,
  FleetStats,
  UNCHECKED,
  type BackendState,
  type Endpoint,
  type BackendFlags,
} from './backend.js';
import { BackendCounts } from './backend-counts.js';
import {
  choose,
  chooseOther,
  FULL,
  keepsSessions,
  type LeaseRequest,
  type PickOptions,
} from './choice.js';
import { difference, isSameBackend } from './difference.js';
import { Lease, type LeaseOwner } from './lease.js';
import { AcceptedWait } from './accepted-wait.js';

export interface UpstreamOptions extends PickOptions {
  readonly fallback?: Address | undefined;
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
  /** It stays unhealthy, for another reason. */
  reason: [Backend];
  released: [Lease];
}

/** The fleet's statistics come from at most this many backends, evenly spaced. */
const MAX_SAMPLED = 100;
const sampledOf = perPool(({ backends }) => {
  const step = Math.ceil(backends.length / MAX_SAMPLED);
  return backends.filter((_, index) => index % step === 0);
});

/**
 * The least time between updates of those statistics. In a small, busy fleet, a round is too short
 * for anything to change.
 */
const STATS_INTERVAL_MS = 1;

const FIRST_TRY: LeaseRequest = { tried: [], unreachable: [] };

/** The table of backends, where the background flow and the request flow meet. */
export class Upstream extends EventEmitter<Events> {
  fallback: Backend | undefined;
  /** For the requests that were told `FULL`. */
  readonly queue: WaitQueue;
  readonly #stats = new FleetStats();
  readonly acceptedWait = new AcceptedWait(this.#stats.baseline);
  readonly census = new BackendCounts();
  lastLeaseAtMs: number;
  /** Called once, by the next request. */
  onNextLease: (() => void) | undefined;
  readonly #backends = new Map<string, Backend>();
  /** Ejected backends that are owed one request, and who is to be told of it. */
  readonly #trials = new Map<Backend, (lease: Lease) => void>();
  #given: readonly Endpoint[] = [];
  #members: Members | undefined;
  #ranking: Ranking | undefined;
  #round = 0;
  #statsAtMs = -Infinity;
  #picksSinceStats = 0;
  #inFlight = 0;

  constructor(
    readonly name: string,
    private options: UpstreamOptions,
    private readonly clock: Clock,
  ) {
    super();
    this.queue = new WaitQueue(clock);
    this.lastLeaseAtMs = clock.now();
    this.configure(options);
  }

  configure(options: UpstreamOptions): void {
    const [before, address] = [this.fallback, options.fallback];
    this.options = options;
    if (address?.text !== before?.address.text) {
      this.fallback = address && new Backend({ address, weight: 1 }, UNCHECKED, this.#stats);
      if (before) this.#retireIfDone(before);
    }
    this.queue.wake();
  }

  /**
   * Calls back for each backend that is not `down`, present and future. Returns the function that
   * unsubscribes.
   */
  follow(onAdded: (backend: Backend) => void, onRemoved: (backend: Backend) => void): () => void {
    const unlessDown =
      (tell: typeof onAdded) =>
      (backend: Backend): void => {
        if (!backend.endpoint.down) tell(backend);
      };
    const [added, removed] = [unlessDown(onAdded), unlessDown(onRemoved)];
    this.backends.forEach(added);
    this.on('added', added).on('removed', removed);
    return () => void this.off('added', added).off('removed', removed);
  }

  get backends(): Backend[] {
    return [...this.#backends.values()];
  }

  /** The fallback is last. */
  get backendsAndFallback(): Backend[] {
    return this.fallback ? [...this.#backends.values(), this.fallback] : this.backends;
  }

  /** The backends that the policy would choose from for a new request with no key. */
  get offered(): readonly Backend[] {
    const { policy, strict } = this.options;
    const { available, byPolls, lastResort } = this.#ranked();
    const [best] = policy.ignoresLoad?.(undefined) ? available : byPolls;
    return (best ?? (strict || this.fallback ? undefined : lastResort[0]))?.backends ?? [];
  }

  /**
   * False while a backend is suspiciously quick: its responses may be empty, and it would get all
   * that the others decline.
   */
  get allowsDeclines(): boolean {
    return this.offered.length > 1 && !this.#stats.peers.hasTooQuick;
  }

  find(address: string): Backend | undefined {
    return this.#backends.get(address);
  }

  has(backend: Backend): boolean {
    return this.find(backend.address.text) === backend;
  }

  /** Makes this the set. A backend whose address stays keeps all that is known of it. */
  reconcile(endpoints: readonly Endpoint[]): void {
    const [before, wanted] = difference(this.#backends, this.#given, endpoints);
    this.#given = endpoints;
    // Going `down`, or coming up, makes a new backend of the same server, and an operator's drain holds for it too.
    const drained = new Set<string>();
    for (const backend of before) {
      const key = backend.address.text;
      if (isSameBackend(backend.endpoint, wanted.get(key))) continue;
      if (backend.standing.drained && wanted.get(key)?.uid === backend.endpoint.uid)
        drained.add(key);
      this.#backends.delete(key);
      this.census.remove(backend);
      this.#members = this.#ranking = undefined;
      this.#trials.delete(backend);
      this.emit('removed', backend);
      this.#retireIfDone(backend);
    }
    for (const [key, endpoint] of wanted) {
      const backend = this.#backends.get(key);
      if (backend) this.#describe(backend, endpoint);
      else this.#add(endpoint, drained.has(key));
    }
    this.emit('reconciled');
    this.queue.wake();
  }

  update(backend: Backend, change: Partial<BackendFlags>, reason: string): void {
    if (this.#apply(backend, change, reason)) this.queue.wake();
  }

  /** The queue is woken once, since a request that waits has the whole fleet ranked anew. */
  updateAll(change: Partial<BackendFlags>, reason: string): void {
    for (const backend of this.backends) this.#apply(backend, change, reason);
    this.queue.wake();
  }

  /** Gives whether that has changed its standing. */
  #apply(backend: Backend, change: Partial<BackendFlags>, reason: string): boolean {
    const { standing: before, state } = backend;
    const keys = Object.keys(change) as (keyof BackendFlags)[];
    for (const key of keys) backend.causes[key] = reason;
    if (keys.every((key) => change[key] === before[key])) {
      if (change.ejected && state === 'ejected') backend.reason = reason;
      if (change.check && state === 'unhealthy' && backend.reason !== reason) {
        backend.reason = reason;
        this.emit('reason', backend);
      }
      return false;
    }
    this.census.change(backend, { standing: { ...before, ...change } });
    this.#ranking = undefined;
    if (!backend.standing.ejected) this.#trials.delete(backend);
    this.#announce(backend, state, reason);
    return true;
  }

  report(backend: Backend, reading: LoadReading, refreshMs: number, answering = 0): void {
    backend.takeReport(reading, this.#pickContext(), refreshMs, answering);
  }

  /** Sends the next request to this ejected backend, unless its active check is failing. */
  offerTrial(backend: Backend, onLease: (lease: Lease) => void): void {
    this.#trials.set(backend, onLease);
  }

  /** Gives nothing when there is no backend to give. */
  lease(claim = FIRST_TRY): Lease | typeof FULL | undefined {
    const { tried, session } = claim;
    this.lastLeaseAtMs = this.clock.now();
    const wake = this.onNextLease;
    this.onNextLease = undefined;
    wake?.();
    if (session && !tried.includes(session) && this.keepsSessions(session))
      return session.full ? FULL : this.#commit({ backend: session }, claim);
    // A request that has failed once is not risked on a trial.
    const trial = this.#trials.size > 0 && tried.length === 0 ? this.#leaseTrial(claim) : undefined;
    if (trial) return trial;

    const context = this.#contextFor(claim, this.lastLeaseAtMs);
    const choice = choose(claim, this.#ranked(), this.fallback, this.options, context);
    return choice === FULL ? FULL : choice && this.#commit(choice, claim);
  }

  /**
   * For a request that the backends in `avoid` have declined: one of their peers, and never a
   * backup or the fallback.
   */
  leaseOther(claim: LeaseRequest, avoid: readonly Backend[]): Lease | undefined {
    const [pool] = this.#ranked().byPolls;
    const context = this.#contextFor(claim, this.clock.now());
    const other =
      pool && chooseOther(pool, [...claim.tried, ...avoid], this.options.policy, context);
    return other && this.#commit(other, claim, 0);
  }

  /** For a request that goes back to a backend that has declined it. */
  leaseAgain(claim: LeaseRequest, backend: Backend): Lease | undefined {
    const isUsable = this.has(backend) && isAvailable(backend) && !backend.full;
    return isUsable ? this.#commit({ backend }, claim, 0) : undefined;
  }

  /** For a request that could reach no backend in its tries: a backup, or else the fallback. */
  leaseBackup(claim: LeaseRequest): Lease | undefined {
    const { tried, key } = claim;
    const backups = this.#ranked().available.filter(
      ({ longestAvailable }) => longestAvailable.endpoint.backup,
    );
    const pool = tried.some(({ endpoint }) => endpoint.backup)
      ? undefined
      : bestPool(backups, tried, true);
    const reserve = pool
      ? this.options.policy.pick(pool, this.#pickContext(), key)
      : this.fallback && { backend: this.fallback };
    return reserve && !tried.includes(reserve.backend) ? this.#commit(reserve, claim) : undefined;
  }

  /** Whether sessions and connections that are pinned to this backend may stay there. */
  keepsSessions(backend: Backend): boolean {
    return this.has(backend) && keepsSessions(backend, this.#ranked());
  }

  /** Whether those have to move, or have a better backend to move to. */
  shouldLeave(backend: Backend): boolean {
    if (backend !== this.fallback && !this.has(backend)) return true;
    return !this.keepsSessions(backend) && this.#ranked().available.length > 0;
  }

  #ranked(): Ranking {
    return (this.#ranking ??= rank((this.#members ??= membersOf(this.backends))));
  }

  #describe(backend: Backend, endpoint: Endpoint): void {
    const { state } = backend;
    this.census.change(backend, { endpoint });
    this.#members = this.#ranking = undefined;
    this.#announce(backend, state, 'as configured');
  }

  #announce(backend: Backend, before: BackendState, reason: string): void {
    if (backend.state === before) return;
    backend.reason = reason;
    if (backend.state === 'healthy') backend.availableSinceMs = this.clock.now();
    this.emit('state', backend, before);
  }

  #add(endpoint: Endpoint, drained: boolean): void {
    const check = this.options.checked ? 'unknown' : undefined;
    const backend = new Backend(endpoint, { ...UNCHECKED, check, drained }, this.#stats);
    backend.availableSinceMs = this.clock.now();
    if (!backend.enabled) backend.reason = drained ? 'drained by an operator' : 'as configured';
    this.#backends.set(endpoint.address.text, backend);
    this.census.add(backend);
    this.#members = this.#ranking = undefined;
    this.emit('added', backend);
  }

  #leaseTrial(claim: LeaseRequest): Lease | undefined {
    const backend = this.#trialFor(claim);
    if (!backend) return undefined;
    const onLease = mustGet(this.#trials, backend);
    this.#trials.delete(backend);
    const lease = this.#commit({ backend }, claim);
    onLease(lease);
    return lease;
  }

  /**
   * A backend that is due a trial request, and could get this one were it not ejected. A keyed
   * request is a trial only for the backend that its key maps to.
   */
  #trialFor(claim: LeaseRequest): Backend | undefined {
    const key = claim.key ?? claim.preference?.key;
    const [best] = this.#ranked().available;
    const owed: Backend[] = [];
    for (const backend of this.#trials.keys()) {
      const { standing, endpoint } = backend;
      if (!backend.enabled || backend.full || !isHealthy({ ...standing, ejected: false })) continue;
      if (!best) return backend;
      const isPeer = Boolean(endpoint.backup) === Boolean(best.longestAvailable.endpoint.backup);
      if (isPeer ? key === undefined : !endpoint.backup) return backend;
      if (isPeer) owed.push(backend);
    }
    if (!best || owed.length === 0) return undefined;
    const restored = poolOf([...best.backends, ...owed], best.members);
    const context = this.#contextFor(claim, this.clock.now());
    const { backend } = this.options.policy.pick(restored, context, key);
    return owed.includes(backend) ? backend : undefined;
  }

  /**
   * A declined or hedged request passes 0 `turns`. Otherwise it would advance the round, and a slow
   * or throttled backend would be retried sooner.
   */
  #commit({ backend, commit }: Choice, { request, key }: LeaseRequest, turns = 1): Lease {
    commit?.();
    backend.pickedInRound = this.#round;
    this.#round += turns / Math.max(1, this.#backends.size);
    if (++this.#picksSinceStats >= Math.min(this.#backends.size, MAX_SAMPLED)) this.#updateStats();
    this.#inFlight++;
    backend.inFlight++;
    backend.requests++;
    return new Lease(backend, this.#leaseOwner, this.clock, request, key);
  }

  #updateStats(): void {
    if (this.lastLeaseAtMs < this.#statsAtMs + STATS_INTERVAL_MS) return;
    this.#statsAtMs = this.lastLeaseAtMs;
    this.#picksSinceStats = 0;
    const [pool] = this.#ranked().available;
    if (pool) this.#stats.update(sampledOf(pool));
  }

  #contextFor({ isStream = false, request, preference }: LeaseRequest, nowMs: number): PickContext {
    const context = this.#pickContext(nowMs, isStream || !!this.#stats.streams.expected(request));
    return preference ? { ...context, preference } : context;
  }

  #pickContext(nowMs = this.clock.now(), forStream = false): PickContext {
    const { baseline, streams } = this.#stats;
    const [round, inFlight] = [this.#round, this.#inFlight];
    return { nowMs, round, inFlight, streams: streams.open, forStream, baseline };
  }

  readonly #leaseOwner: LeaseOwner = {
    learn: (lease) => lease.backend.learn(lease, lease.outcome, this.#pickContext()),
    release: (lease) => {
      const { backend, failure } = lease;
      this.#inFlight--;
      backend.inFlight--;
      if (failure !== undefined) {
        backend.failures++;
        backend.lastFailure = failure;
      }
      this.emit('released', lease);
      this.#retireIfDone(backend);
      this.queue.wake();
    },
  };

  #retireIfDone(backend: Backend): void {
    if (backend.inFlight > 0 || backend === this.fallback) return;
    if (!this.has(backend)) this.emit('retired', backend);
  }
}
