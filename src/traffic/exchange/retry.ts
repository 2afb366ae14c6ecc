import type { RetryConfig, UpstreamConfig } from '../../config/schema/upstream.js';
import type { Backend } from '../../fleet/table/backend.js';
import { FULL, type Claim } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Preference } from '../../fleet/table/policy.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { Clock } from '../../support/clock.js';
import type { Waiter } from '../../support/wait-queue.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { isIdempotent } from '../../wire/http/message.js';
import { overloaded, unavailable, type Refusal } from '../../wire/http/refusal.js';
import type { Guard } from '../../wire/http/relay.js';
import { inRanges } from '../../wire/http/status.js';
import { BadAnswer, type Failure } from '../../wire/net/failure.js';
import { Declines, type Declining } from './decline.js';

/** A healthy backend refuses streams each time it retires a connection, so this many use no attempt. */
const MAX_UNPROCESSED = 16;
const BUDGET_SECONDS = 10;

const NO_ROOM = {
  overflow: 'every backend is at maxInFlight, and the queue is full (queue.size)',
  timeout: 'every backend stayed at maxInFlight (queue.timeout)',
  left: 'the client closed its connection while the request waited',
};

/** Where leases come from. */
export interface Backends extends Pick<Upstream, 'name' | 'lease' | 'leaseReserve' | 'queue'> {
  /** A request that waits in the queue is given up when its client closes its own side. */
  readonly shedsHalfClosed?: boolean;
}

export interface RetryRules {
  readonly upstream: Backends;
  readonly config: Pick<UpstreamConfig, 'retry' | 'queue'>;
  readonly budget: RetryBudget;
  /** Set if a busy pod may hand a request back. */
  readonly declining?: Declining | undefined;
  /** Its requests may be sent twice, whatever their method. */
  readonly idempotent?: boolean;
}

/** What comes next: an attempt with this lease, which is the last one for a resend; a `wait` for room; or a stop. */
export type Next = Lease | typeof FULL | undefined;

/** The retry rules for one request or connection. It does no I/O. */
export class Retry implements Claim {
  /** Attempts so far, less those that were declined. */
  count = 0;
  readonly tried: Backend[] = [];
  readonly unreachable: Backend[] = [];
  #left: number;
  #unprocessedRetries = 0;
  #resend: 'unused' | 'under way' | 'used' = 'unused';
  #waiter: (Waiter & { shed(): void }) | undefined;
  #declines: Declines | undefined;

  constructor(
    private readonly rules: RetryRules,
    /** None where the protocol is not HTTP. */
    readonly request?: Pick<IncomingRequest, 'method' | 'target' | 'upgrade'>,
    readonly key?: string,
    readonly session?: Backend,
    readonly preference?: Preference,
  ) {
    this.#left = rules.config.retry.attempts;
  }

  get isStream(): boolean {
    const { request } = this;
    return !request || request.upgrade !== undefined || request.method === 'CONNECT';
  }

  get declines(): number {
    return this.#declines?.count ?? 0;
  }

  get mayHedge(): boolean {
    return this.#fitsAnyBackend && this.#isIdempotent;
  }

  first(): Next {
    this.rules.budget.onRequest();
    return this.#lease();
  }

  /** Ends the lease, unless it is given back for a resend. */
  afterFailure(failure: Failure, lease: Lease): Next {
    // A kept-alive connection that closes under a request is no sign of a bad backend, and costs no budget.
    if (
      failure.reach === 'stale' &&
      this.#resend === 'unused' &&
      this.#left > 0 &&
      this.#isIdempotent
    ) {
      this.#resend = 'under way';
      this.#left--;
      this.count++;
      return lease;
    }
    const next = this.#elsewhere(failure, lease.backend);
    failLease(lease, failure);
    return next;
  }

  /** An answer in hand is not given up for a place in the queue. */
  afterStatus(status: number): Lease | undefined {
    const next = inRanges(status, this.rules.config.retry.statuses) && this.#repeat();
    return next && next !== FULL ? next : undefined;
  }

  /** Ends the lease of an attempt that was declined, which then counts as none. */
  afterDecline(lease: Lease): Next {
    this.count--;
    this.tried.pop();
    return this.#note(this.#declines?.after(lease, this)) ?? this.#lease();
  }

  /** The longest wait that the request accepts from this backend. Nothing if it cannot be declined, as no retry can. */
  acceptedMsAt({ backend }: Lease): number | undefined {
    const { declining } = this.rules;
    if (!declining || this.count > 1 || backend.report?.queue?.waitMs === undefined)
      return undefined;
    if (this.#fitsAnyBackend) this.#declines ??= Declines.ifAllowed(declining, this);
    return this.#declines?.acceptedMsAt(backend);
  }

  /** Takes a place in the upstream's queue. One of the two is called, unless `stopWaiting` is. */
  wait(owner: Guard, onLease: (lease: Lease) => void, onRefusal: (refusal: Refusal) => void): void {
    const { upstream, config } = this.rules;
    const giveUp = (why: keyof typeof NO_ROOM): void =>
      owner.guard(() => onRefusal(overloaded(`${upstream.name}: ${NO_ROOM[why]}`)));
    const retry = (): boolean => {
      const next = this.#lease();
      if (next === FULL) return false;
      this.stopWaiting();
      if (next) onLease(next);
      else onRefusal(unavailable(upstream.name));
      return true;
    };
    const waiter = (this.#waiter = {
      pinned: this.session !== undefined || this.unreachable.length > 0,
      retry: () => owner.guard(retry) ?? true,
      giveUp,
      shed: () => giveUp('left'),
    });
    // The attempt that has just failed may have made room.
    if (this.count === 0 || !retry()) upstream.queue.join(waiter, config.queue);
  }

  shedIfWaiting(): void {
    if (this.rules.upstream.shedsHalfClosed) this.#waiter?.shed();
  }

  stopWaiting(): void {
    if (this.#waiter) this.rules.upstream.queue.leave(this.#waiter);
    this.#waiter = undefined;
  }

  #elsewhere(failure: Failure, backend: Backend): Next {
    if (failure instanceof BadAnswer) return undefined;
    const { reach, type } = failure;
    const { upstream, config } = this.rules;
    const { attempts, onTimeout } = config.retry;
    if (reach === 'unprocessed') {
      if (attempts > 0 && this.#unprocessedRetries++ < MAX_UNPROCESSED) this.#left++;
      return this.#another();
    }
    if (reach !== 'unconnected')
      return type.endsWith('_timeout') && !onTimeout ? undefined : this.#repeat();
    this.unreachable.push(backend);
    // A resend that found the backend gone has only finished the attempt before it.
    if (this.#resend === 'under way') this.#left++;
    if (this.#left > 0 || attempts === 0) return this.#another();
    // No backend could be reached in the attempts allowed, which is what backups and a fallback are for.
    return this.#note(upstream.leaseReserve(this));
  }

  get #fitsAnyBackend(): boolean {
    return this.key === undefined && !this.session && !this.isStream;
  }

  get #isIdempotent(): boolean {
    return this.rules.idempotent === true || isIdempotent(this.request?.method ?? '');
  }

  /** For a request that may have arrived. */
  #repeat(): Next {
    const allowed = this.#left > 0 && this.#isIdempotent && this.rules.budget.take();
    return allowed ? this.#another() : undefined;
  }

  #another(): Next {
    if (this.#left === 0) return undefined;
    this.#left--;
    return this.#lease();
  }

  #lease(): Next {
    return this.#note(this.rules.upstream.lease(this));
  }

  #note(next: Next): Next {
    if (this.#resend === 'under way') this.#resend = 'used';
    if (next && next !== FULL) {
      this.count++;
      this.tried.push(next.backend);
    }
    return next;
  }
}

/** Neither a stream that is refused, as in a graceful restart, nor this process's own want is a mark against a backend. */
export function failLease(lease: Lease, { reach, message, isLocal }: Failure): void {
  if (isLocal) lease.cancel();
  else if (reach === 'unprocessed') lease.release();
  else lease.fail(message, reach !== 'unconnected' && lease.request !== undefined);
}

/** Keeps retries, or hedges, to a share of recent requests, so that they cannot multiply an overload. */
export class RetryBudget {
  /** Retries earned, less retries spent, in each of the last seconds. */
  readonly #balances = new Float64Array(BUDGET_SECONDS);
  #second = 0;

  constructor(
    private readonly config: Pick<RetryConfig, 'budget' | 'minPerSecond'>,
    private readonly clock: Clock,
  ) {}

  onRequest(): void {
    this.#add(this.config.budget);
  }

  hasOne(): boolean {
    this.#add(0);
    const floor = this.config.minPerSecond * BUDGET_SECONDS;
    // The margin absorbs rounding: five times 20% is one retry.
    return this.#balances.reduce((sum, balance) => sum + balance, floor) >= 1 - 1e-6;
  }

  /** Spends one retry, if there is one. */
  take(): boolean {
    if (!this.hasOne()) return false;
    this.#add(-1);
    return true;
  }

  #add(amount: number): void {
    const now = Math.floor(this.clock.now() / 1000);
    this.#second = Math.max(this.#second, now - BUDGET_SECONDS);
    while (this.#second < now) this.#balances[++this.#second % BUDGET_SECONDS] = 0;
    const slot = now % BUDGET_SECONDS;
    this.#balances[slot] = (this.#balances[slot] ?? 0) + amount;
  }
}
