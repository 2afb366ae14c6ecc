import { isIdempotent } from '../../wire/http/message.js';
import { inRanges } from '../../wire/http/status.js';
import type { Failure } from '../../wire/net/failure.js';
import type { Backend } from '../../fleet/table/backend.js';
import { FULL, type Claim } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Waiter } from '../../fleet/table/queue.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Destination } from './destination.js';
import { Detour } from './detour.js';
import { Hedge } from './hedge.js';
import { overloaded, unavailable, type Refusal } from '../../wire/http/refusal.js';

/** A healthy backend declines streams each time it retires a connection, so this many use no attempt. */
const MAX_DECLINED = 16;

const NO_ROOM = {
  overflow: 'every backend is at maxInFlight, and the queue is full (queue.size)',
  timeout: 'every backend stayed at maxInFlight (queue.timeout)',
  left: 'the client closed its connection while the request waited',
};

/** `FULL`: there is a next try, but it has to `wait`. */
export type Next = Lease | typeof FULL | undefined;

/** The retry rules for one request or connection: whether there is a next try, and on which backend. */
export class Tries implements Claim {
  count = 0;
  readonly tried: Backend[] = [];
  readonly unreachable: Backend[] = [];
  /** Set if the request may get a copy. */
  hedge: Hedge | undefined;
  #left: number;
  #declined = 0;
  #resent = false;
  #isResend = false;
  #waiter: Waiter | undefined;
  #detour: Detour | undefined;

  constructor(
    private readonly destination: Pick<
      Destination,
      'upstream' | 'config' | 'budget' | 'declining' | 'hedging' | 'idempotent'
    >,
    /** None where the protocol is not HTTP. */
    readonly request?: Pick<IncomingRequest, 'method' | 'target' | 'upgrade'>,
    readonly key?: string,
    readonly session?: Backend,
  ) {
    this.#left = destination.config.retry.attempts;
  }

  get isStream(): boolean {
    const { request } = this;
    return !request || request.upgrade !== undefined || request.method === 'CONNECT';
  }

  first(): Next {
    const { budget, hedging } = this.destination;
    budget.onRequest();
    hedging?.budget.onRequest();
    if (hedging && this.#isFree && this.#isIdempotent) this.hedge = new Hedge(hedging, this);
    return this.#lease();
  }

  get declines(): number {
    return this.#detour?.declinedBy.length ?? 0;
  }

  /**
   * For a request that can be sent again: the longest wait that it accepts from this try's backend.
   * Nothing if the try cannot be declined, as no retry can.
   */
  acceptedMsAt({ backend }: Lease): number | undefined {
    const { declining } = this.destination;
    if (!declining || this.count > 1 || backend.report?.queue?.waitMs === undefined)
      return undefined;
    if (!this.#detour) {
      const { upstream, most } = declining;
      if (!this.#isFree || upstream.offered.length < 2 || !upstream.patience.allowsDeclines())
        return undefined;
      this.#detour = new Detour(upstream, most);
    }
    return this.#detour.acceptedMsAt(backend);
  }

  /** Ends a try that was declined, which then counts as none. */
  afterDecline(lease: Lease): Next {
    this.count--;
    this.tried.pop();
    return this.#note(this.#detour?.after(lease, this)) ?? this.#lease();
  }

  /** The copy has taken the place of its try. */
  followCopy({ backend }: Lease): void {
    this.tried.push(backend);
  }

  /** Takes a place in the upstream's queue. One of the two is called, unless `stopWaiting` is. */
  wait(onLease: (lease: Lease) => void, onRefusal: (refusal: Refusal) => void): void {
    const { upstream, config } = this.destination;
    const waiter = (this.#waiter = {
      pinned: this.session !== undefined || this.unreachable.length > 0,
      retry: (): boolean => {
        const next = this.#lease();
        if (next === FULL) return false;
        this.stopWaiting();
        if (next) onLease(next);
        else onRefusal(unavailable(upstream.name));
        return true;
      },
      giveUp: (why) => onRefusal(overloaded(`${upstream.name}: ${NO_ROOM[why]}`)),
    } satisfies Waiter);
    // The try that has just failed may have made room.
    if (this.count === 0 || !waiter.retry()) upstream.queue.join(waiter, config.queue);
  }

  shedIfWaiting(): void {
    const waiter = this.#waiter;
    if (!waiter || !this.destination.upstream.shedsHalfClosed) return;
    this.stopWaiting();
    waiter.giveUp('left');
  }

  stopWaiting(): void {
    if (this.#waiter) this.destination.upstream.queue.leave(this.#waiter);
    this.#waiter = undefined;
  }

  /**
   * Whether to send the request again to the same backend, on a new connection. A kept-alive one
   * that closes under a request is no sign of a bad backend, so this costs no budget.
   */
  shouldResend({ reach }: Failure): boolean {
    if (reach !== 'stale' || this.#resent || this.#left === 0) return false;
    if (!this.#isIdempotent) return false;
    this.#resent = this.#isResend = true;
    this.#left--;
    this.count++;
    return true;
  }

  afterFailure({ reach, type }: Failure, backend: Backend): Next {
    const { upstream, config } = this.destination;
    if (reach === 'declined') {
      if (config.retry.attempts > 0 && this.#declined++ < MAX_DECLINED) this.#left++;
      return this.#another();
    }
    if (reach !== 'unconnected') {
      return type.endsWith('_timeout') && !config.retry.onTimeout ? undefined : this.#repeat();
    }
    this.unreachable.push(backend);
    // A resend that found the backend gone has only finished the try before it.
    if (this.#isResend) this.#left++;
    if (this.#left > 0 || config.retry.attempts === 0) return this.#another();
    // No backend could be reached in the tries allowed, which is what backups and a fallback are for.
    return this.#note(upstream.leaseReserve(this));
  }

  /** An answer in hand is not given up for a place in the queue. */
  afterStatus(status: number): Lease | undefined {
    const next = inRanges(status, this.destination.config.retry.statuses) && this.#repeat();
    return next && next !== FULL ? next : undefined;
  }

  /** It is a plain request, and any backend would do. */
  get #isFree(): boolean {
    return this.key === undefined && !this.session && !this.isStream;
  }

  get #isIdempotent(): boolean {
    return this.destination.idempotent === true || isIdempotent(this.request?.method ?? '');
  }

  /** For a request that may have arrived. */
  #repeat(): Next {
    const allowed = this.#left > 0 && this.#isIdempotent && this.destination.budget.take();
    return allowed ? this.#another() : undefined;
  }

  #another(): Next {
    if (this.#left === 0) return undefined;
    this.#left--;
    return this.#lease();
  }

  #lease(): Next {
    return this.#note(this.destination.upstream.lease(this));
  }

  #note(next: Next): Next {
    this.#isResend = false;
    if (next && next !== FULL) {
      this.count++;
      this.tried.push(next.backend);
    }
    return next;
  }
}
