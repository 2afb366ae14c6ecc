import type { Clock } from '../support/clock.js';
import type { Backend } from './backend.js';

export type Outcome =
  | { readonly kind: 'answered'; readonly status: number; readonly latencyMs: number }
  | { readonly kind: 'failed'; readonly reason: string }
  /** It ended before an answer, through no fault of the backend. */
  | { readonly kind: 'abandoned' };

/** One request's hold on a backend. Only the first `release` or `fail` counts. */
export class Lease {
  /** So far; final once released. */
  outcome: Outcome = { kind: 'abandoned' };
  #sinceMs: number;
  #released = false;

  constructor(
    readonly backend: Backend,
    private readonly clock: Clock,
    private readonly onRelease: (lease: Lease) => void,
  ) {
    this.#sinceMs = clock.now();
  }

  /** The request is out. Latency counts from here, since an upload goes at the client's pace. */
  sent(): void {
    this.#sinceMs = this.clock.now();
  }

  /** The answer's head has come. */
  answered(status: number): void {
    this.outcome = { kind: 'answered', status, latencyMs: this.clock.now() - this.#sinceMs };
  }

  /** The answer's trailers have put another meaning on its status, as gRPC's do. */
  restate(status: number): void {
    if (this.outcome.kind === 'answered') this.outcome = { ...this.outcome, status };
  }

  fail(reason: string): void {
    if (!this.#released) this.outcome = { kind: 'failed', reason };
    this.release();
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.onRelease(this);
  }
}
