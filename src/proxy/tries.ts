import { inRanges } from '../http/status.js';
import type { Failure } from '../net/failure.js';
import type { Backend } from '../upstream/backend.js';
import type { Lease } from '../upstream/lease.js';
import type { Destination } from './destination.js';

/** RFC 9110, 9.2.2, and the safe methods of WebDAV and QUERY. */
const IDEMPOTENT = new Set(
  'GET HEAD OPTIONS TRACE PUT DELETE QUERY PROPFIND REPORT SEARCH'.split(' '),
);

/** A healthy backend declines streams each time it retires a connection, so this many use no attempt. */
const MAX_DECLINED = 16;

/** The retry rules for one request: whether there is a next try, and on which backend. */
export class Tries {
  count = 0;
  #left: number;
  #declined = 0;
  #resent = false;
  #isResend = false;
  readonly #tried: Backend[] = [];
  readonly #unreachable: Backend[] = [];

  constructor(
    private readonly destination: Destination,
    private readonly method: string,
  ) {
    this.#left = destination.config.retry.attempts;
  }

  first(): Lease | undefined {
    this.destination.budget.onRequest();
    return this.#note(this.destination.upstream.lease());
  }

  /**
   * Whether to send the request again to the same backend, on a new connection. A kept-alive one
   * that closes under a request is no sign of a bad backend, so this costs no budget.
   */
  shouldResend({ reach }: Failure): boolean {
    if (reach !== 'stale' || this.#resent || this.#left === 0) return false;
    if (!IDEMPOTENT.has(this.method)) return false;
    this.#resent = this.#isResend = true;
    this.#left--;
    this.count++;
    return true;
  }

  afterFailure({ reach, type }: Failure, backend: Backend): Lease | undefined {
    const { upstream, config } = this.destination;
    if (reach === 'declined') {
      if (config.retry.attempts > 0 && this.#declined++ < MAX_DECLINED) this.#left++;
      return this.#another();
    }
    if (reach !== 'unconnected') {
      return type.endsWith('_timeout') && !config.retry.onTimeout ? undefined : this.#repeat();
    }
    this.#unreachable.push(backend);
    // A resend that found the backend gone has only finished the try before it.
    if (this.#isResend) this.#left++;
    if (this.#left > 0 || config.retry.attempts === 0) return this.#another();
    // No backend could be reached in the tries allowed, which is what a fallback is for.
    return this.#note(upstream.leaseFallback(this.#tried));
  }

  afterStatus(status: number): Lease | undefined {
    const { statuses } = this.destination.config.retry;
    return inRanges(status, statuses) ? this.#repeat() : undefined;
  }

  /** For a request that may have arrived. */
  #repeat(): Lease | undefined {
    const allowed = this.#left > 0 && IDEMPOTENT.has(this.method) && this.destination.budget.take();
    return allowed ? this.#another() : undefined;
  }

  #another(): Lease | undefined {
    if (this.#left === 0) return undefined;
    this.#left--;
    const { upstream } = this.destination;
    return this.#note(upstream.lease(this.#tried, this.#unreachable));
  }

  #note(lease: Lease | undefined): Lease | undefined {
    this.#isResend = false;
    if (lease) {
      this.count++;
      this.#tried.push(lease.backend);
    }
    return lease;
  }
}
