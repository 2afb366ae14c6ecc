import { TrackedRequest, type RequestLine } from '../estimates/streams.js';
import { failureOf, isServed, type Outcome } from '../outliers/outcome.js';
import type { Clock } from '../../support/clock.js';
import type { Backend } from './backend.js';

/** Whoever gave the lease out, and learns from it. */
export interface LeaseOwner {
  /** Once for each lease, as soon as it is known whether the backend serves the request. */
  learn(lease: Lease): void;
  /** Its answer has proved to be a stream. */
  onStream?(lease: Lease): void;
  release(lease: Lease): void;
}

/** One request's hold on a backend. Only the first call that ends it counts. */
export class Lease extends TrackedRequest {
  /** So far; final once released. */
  outcome: Outcome = { kind: 'abandoned' };
  #reported = false;
  #released = false;

  constructor(
    readonly backend: Backend,
    private readonly owner: LeaseOwner,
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

  /** The response headers have come. The status is `provisional` if trailers may change it. */
  answered(status: number, provisional = false): void {
    if (this.#released || this.outcome.kind === 'answered') return;
    this.outcome = { kind: 'answered', status };
    this.backend.workload.answered(this, this.served, this.clock.now());
    if (!provisional) this.#reportOutcome();
  }

  /** Replaces the status with the one that the trailers imply, as in gRPC. */
  restate(status: number): void {
    if (this.outcome.kind === 'answered') this.outcome = { kind: 'answered', status };
  }

  /** The answer is a tunnel or an event stream, so nothing will queue behind it. */
  streams(): void {
    if (!this.#released && this.served) this.backend.workload.stream(this);
  }

  override onStream(): void {
    this.#reportOutcome();
    this.owner.onStream?.(this);
  }

  fail(reason: string, reached = false): void {
    if (!this.#released) this.outcome = { kind: 'failed', reason, reached };
    this.release();
  }

  /**
   * The caller's deadline has passed with no usable response. This replaces any status that the
   * backend gave.
   */
  expire(): void {
    if (this.#released) return;
    this.outcome = { kind: 'expired' };
    if (Number.isNaN(this.sentAtMs)) this.sentAtMs = this.sinceMs;
    this.waitedMs = this.clock.now() - this.sentAtMs;
    this.release();
  }

  /**
   * A hedged copy was answered first. The wait so far would make a slow backend look quicker than
   * it is, so twice that is recorded.
   */
  lose(): void {
    if (!this.#released) this.waitedMs ??= 2 * (this.clock.now() - this.sentAtMs);
  }

  /** The caller has cancelled the request, so any status that the backend gave is discarded. */
  cancel(): void {
    if (!this.#released) this.outcome = { kind: 'abandoned' };
    this.release();
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.backend.workload.end(this, this.served);
    this.waitedMs ??= this.clock.now() - this.sentAtMs;
    this.#reportOutcome();
    this.owner.release(this);
  }

  #reportOutcome(): void {
    if (this.#reported) return;
    this.#reported = true;
    this.owner.learn(this);
  }
}
