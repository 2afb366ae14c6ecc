import { Ticket, type RequestLine } from '../estimates/streams.js';
import { failureOf, isServed, type Outcome } from '../outliers/outcome.js';
import type { Clock } from '../../support/clock.js';
import type { Backend } from './backend.js';

/** Whoever gave the lease out, and learns from it. */
export interface Lessor {
  /** Once for each lease, as soon as it is known whether the backend serves the request. */
  learn(lease: Lease): void;
  /** Its answer has proved to be a stream. */
  onStream?(lease: Lease): void;
  release(lease: Lease): void;
}

/** One request's hold on a backend. Only the first call that ends it counts. */
export class Lease extends Ticket {
  /** So far; final once released. */
  outcome: Outcome = { kind: 'abandoned' };
  #learnt = false;
  #released = false;

  constructor(
    readonly backend: Backend,
    private readonly lessor: Lessor,
    private readonly clock: Pick<Clock, 'now'>,
    request?: RequestLine,
    /** For the hash policies. */
    readonly key?: string,
  ) {
    super(request, clock.now());
    backend.workload.begin(this);
  }

  get served(): boolean {
    return isServed(this.outcome);
  }

  /** Why it counts among the backend's failures, if it does. */
  get failure(): string | undefined {
    return failureOf(this.outcome);
  }

  /** The whole request is out. */
  sent(): void {
    if (!this.#released) this.backend.workload.sent(this, this.clock.now());
  }

  /** The answer's head has come. It is `provisional` if its trailers will say what it means. */
  answered(status: number, provisional = false): void {
    if (this.#released || this.outcome.kind === 'answered') return;
    this.outcome = { kind: 'answered', status };
    this.backend.workload.answered(this, this.served, this.clock.now());
    if (!provisional) this.#teach();
  }

  /** The answer's trailers have put another meaning on its status, as gRPC's do. */
  restate(status: number): void {
    if (this.outcome.kind === 'answered') this.outcome = { kind: 'answered', status };
  }

  /** The answer is a tunnel or an event stream, so nothing will queue behind it. */
  streams(): void {
    if (!this.#released && this.served) this.backend.workload.stream(this);
  }

  override onStream(): void {
    this.#teach();
    this.lessor.onStream?.(this);
  }

  fail(reason: string, reached = false): void {
    if (!this.#released) this.outcome = { kind: 'failed', reason, reached };
    this.release();
  }

  /** The caller has had nothing of use, and waits no longer. Whatever the backend said of that is void. */
  expire(): void {
    if (this.#released) return;
    this.outcome = { kind: 'expired' };
    if (Number.isNaN(this.sentAtMs)) this.sentAtMs = this.sinceMs;
    this.waitedMs = this.clock.now() - this.sentAtMs;
    this.release();
  }

  /**
   * Its copy has been answered first. The wait so far would make a slow backend look quicker than it is,
   * so it is taken to have been half over.
   */
  lose(): void {
    if (!this.#released) this.waitedMs ??= 2 * (this.clock.now() - this.sentAtMs);
  }

  /** The caller has ended it, so whatever the backend said of that is void. */
  cancel(): void {
    if (!this.#released) this.outcome = { kind: 'abandoned' };
    this.release();
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.backend.workload.end(this, this.served);
    this.waitedMs ??= this.clock.now() - this.sentAtMs;
    this.#teach();
    this.lessor.release(this);
  }

  #teach(): void {
    if (this.#learnt) return;
    this.#learnt = true;
    this.lessor.learn(this);
  }
}
