import type { RetryConfig, UpstreamConfig } from '../../config/schema/upstream.js';
import type { Backend } from '../../fleet/table/backend.js';
import { FULL, type LeaseRequest } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Preference } from '../../fleet/table/policy.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { Clock } from '../../support/clock.js';
import type { Waiter } from '../../support/wait-queue.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { isIdempotent, opensTunnel } from '../../wire/http/message.js';
import { overloaded, unavailable, type Refusal } from '../../wire/http/refusal.js';
import type { Guard } from '../../wire/http/relay.js';
import { inRanges } from '../../wire/http/status.js';
import { BadAnswer, type Failure } from '../../wire/net/failure.js';
import { Declines, type DeclineRules } from './decline.js';

/**
 * A healthy backend refuses streams each time it retires a connection, so this many retries of
 * unprocessed requests do not count toward `retry.attempts`.
 */
const MAX_UNPROCESSED = 16;
const BUDGET_SECONDS = 10;

const NO_ROOM = {
  overflow: 'every backend is at maxInFlight, and the queue is full (queue.size)',
  timeout: 'every backend stayed at maxInFlight (queue.timeout)',
  left: 'the client closed its connection while the request waited',
};

/** Where leases come from. */
export interface LeaseSource extends Pick<Upstream, 'name' | 'lease' | 'leaseBackup' | 'queue'> {
  /** A request that waits in the queue is given up when its client closes its own side. */
  readonly shedsHalfClosed?: boolean;
}

export interface RetryRules {
  readonly upstream: LeaseSource;
  readonly config: Pick<UpstreamConfig, 'retry' | 'queue'>;
  readonly budget: RetryBudget;
  /** Set if a busy pod may hand a request back. */
  readonly declining?: DeclineRules | undefined;
  /** Its requests may be sent twice, whatever their method. */
  readonly idempotent?: boolean;
}

/**
 * A lease: make an attempt with it (a resend gets the same lease again). `FULL`: `wait` for room.
 * Undefined: give up.
 */
export type RetryDecision = Lease | typeof FULL | undefined;

/** The retry rules for one request or connection. It does no I/O. */
export class Retry implements LeaseRequest {
  /** Attempts so far, less those that were declined. */
  count = 0;
  readonly tried: Backend[] = [];
  readonly unreachable: Backend[] = [];
  #retriesLeft: number;
  #unprocessedRetries = 0;
  #resend: 'unused' | 'under way' | 'used' = 'unused';
  #waiter: (Waiter & { shed(): void }) | undefined;
  #declines: Declines | undefined;

  constructor(
    private readonly rules: RetryRules,
    /** Undefined for TCP and UDP. */
    readonly request?: Pick<IncomingRequest, 'method' | 'target' | 'upgrade'>,
    readonly key?: string,
    readonly session?: Backend,
    readonly preference?: Preference,
  ) {
    this.#retriesLeft = rules.config.retry.attempts;
  }

  get isStream(): boolean {
    const { request } = this;
    return !request || opensTunnel(request);
  }

  get declines(): number {
    return this.#declines?.count ?? 0;
  }

  get mayHedge(): boolean {
    return this.#fitsAnyBackend && this.#isIdempotent;
  }

  first(): RetryDecision {
    this.rules.budget.onRequest();
    return this.#lease();
  }

  /** Ends the lease, unless it is given back for a resend. */
  afterFailure(failure: Failure, lease: Lease): RetryDecision {
    // A kept-alive connection that closes under a request is no sign of a bad backend, and costs no budget.
    if (
      failure.reach === 'stale' &&
      this.#resend === 'unused' &&
      this.#retriesLeft > 0 &&
      this.#isIdempotent
    ) {
      this.#resend = 'under way';
      this.#retriesLeft--;
      this.count++;
      return lease;
    }
    const next = this.#retryAfterFailure(failure, lease.backend);
    failLease(lease, failure);
    return next;
  }

  /**
   * The lease for a retry, if the status calls for one. A response is never dropped just to wait in
   * the queue.
   */
  afterStatus(status: number): Lease | undefined {
    const next = inRanges(status, this.rules.config.retry.statuses) && this.#retryIfSafe();
    return next && next !== FULL ? next : undefined;
  }

  /** Ends the lease of a declined attempt, which does not count as a try. */
  afterDecline(lease: Lease): RetryDecision {
    this.count--;
    this.tried.pop();
    return this.#record(this.#declines?.after(lease, this)) ?? this.#lease();
  }

  /**
   * The longest queue wait that the request accepts at this backend. Undefined if it cannot be
   * declined, which a retry never can.
   */
  acceptedMsAt({ backend }: Lease): number | undefined {
    const { declining } = this.rules;
    if (!declining || this.count > 1 || backend.report?.queue?.waitMs === undefined)
      return undefined;
    if (this.#fitsAnyBackend) this.#declines ??= Declines.ifAllowed(declining, this);
    return this.#declines?.acceptedMsAt(backend);
  }

  /** Joins the upstream's queue. `onLease` or `onRefusal` is called, unless `stopWaiting` is called first. */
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

  #retryAfterFailure(failure: Failure, backend: Backend): RetryDecision {
    if (failure instanceof BadAnswer) return undefined;
    const { reach, type } = failure;
    const { upstream, config } = this.rules;
    const { attempts, onTimeout } = config.retry;
    if (reach === 'unprocessed') {
      if (attempts > 0 && this.#unprocessedRetries++ < MAX_UNPROCESSED) this.#retriesLeft++;
      return this.#spendRetry();
    }
    if (reach !== 'unconnected')
      return type.endsWith('_timeout') && !onTimeout ? undefined : this.#retryIfSafe();
    this.unreachable.push(backend);
    // A resend that found the backend gone has only finished the attempt before it.
    if (this.#resend === 'under way') this.#retriesLeft++;
    if (this.#retriesLeft > 0 || attempts === 0) return this.#spendRetry();
    // No backend could be reached in the attempts allowed, which is what backups and a fallback are for.
    return this.#record(upstream.leaseBackup(this));
  }

  get #fitsAnyBackend(): boolean {
    return this.key === undefined && !this.session && !this.isStream;
  }

  get #isIdempotent(): boolean {
    return this.rules.idempotent === true || isIdempotent(this.request?.method ?? '');
  }

  /**
   * Retries a request that the backend may have received: only if it is idempotent, and within the
   * budget.
   */
  #retryIfSafe(): RetryDecision {
    const allowed = this.#retriesLeft > 0 && this.#isIdempotent && this.rules.budget.take();
    return allowed ? this.#spendRetry() : undefined;
  }

  #spendRetry(): RetryDecision {
    if (this.#retriesLeft === 0) return undefined;
    this.#retriesLeft--;
    return this.#lease();
  }

  #lease(): RetryDecision {
    return this.#record(this.rules.upstream.lease(this));
  }

  #record(next: RetryDecision): RetryDecision {
    if (this.#resend === 'under way') this.#resend = 'used';
    if (next && next !== FULL) {
      this.count++;
      this.tried.push(next.backend);
    }
    return next;
  }
}

/**
 * Ends a lease after a failure. A refused stream, as in a graceful restart, and a shortage in this
 * process do not count against the backend.
 */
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

  canTake(): boolean {
    this.#add(0);
    const floor = this.config.minPerSecond * BUDGET_SECONDS;
    // The margin absorbs rounding: five times 20% is one retry.
    return this.#balances.reduce((sum, balance) => sum + balance, floor) >= 1 - 1e-6;
  }

  /** Spends one retry, if there is one. */
  take(): boolean {
    if (!this.canTake()) return false;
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
