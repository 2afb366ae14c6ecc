import { isIdempotent } from '../../wire/http/message.js';
import { inRanges } from '../../wire/http/status.js';
import type { Failure } from '../../wire/net/failure.js';
import type { Backend } from '../../fleet/table/backend.js';
import { FULL, type Claim } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Waiter } from '../../fleet/table/queue.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Destination } from './destination.js';
import { overloaded, unavailable, type Refusal } from '../../wire/http/refusal.js';

/** A healthy backend declines streams each time it retires a connection, so this many use no attempt. */
const MAX_DECLINED = 16;

const NO_ROOM = {
  overflow: 'every backend is at maxInFlight, and the queue is full (queue.size)',
  timeout: 'every backend stayed at maxInFlight (queue.timeout)',
};

/** `FULL`: there is a next try, but it has to `wait`. */
export type Next = Lease | typeof FULL | undefined;

/** The retry rules for one request or connection: whether there is a next try, and on which backend. */
export class Tries implements Claim {
  count = 0;
  waited = false;
  readonly tried: Backend[] = [];
  readonly unreachable: Backend[] = [];
  #left: number;
  #declined = 0;
  #resent = false;
  #isResend = false;
  #waiter: Waiter | undefined;

  constructor(
    private readonly destination: Pick<Destination, 'upstream' | 'config' | 'budget'>,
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
    this.destination.budget.onRequest();
    return this.#lease();
  }

  /** Takes a place in the upstream's queue. One of the two is called, unless `stopWaiting` is. */
  wait(onLease: (lease: Lease) => void, onRefusal: (refusal: Refusal) => void): void {
    const { upstream, config } = this.destination;
    this.waited = true;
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

  get #isIdempotent(): boolean {
    return isIdempotent(this.request?.method ?? '');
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
