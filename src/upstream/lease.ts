import type { Ticket } from '../load/waiting-line.js';
import type { Backend } from './backend.js';

export type Outcome =
  | { readonly kind: 'answered'; readonly status: number }
  | { readonly kind: 'failed'; readonly reason: string }
  /** It ended before an answer, through no fault of the backend. */
  | { readonly kind: 'abandoned' };

/** Whoever gave the lease out, and learns from it. */
export interface Lessor {
  /** The backend has the whole request. */
  wait(backend: Backend): Ticket;
  /** Once for each ticket. `served`: the head of a good answer has come. */
  stopWaiting(backend: Backend, ticket: Ticket, served: boolean): void;
  release(lease: Lease): void;
}

/** One request's hold on a backend. Only the first `release` or `fail` counts. */
export class Lease {
  /** So far; final once released. */
  outcome: Outcome = { kind: 'abandoned' };
  #ticket: Ticket | undefined;
  #released = false;

  constructor(
    readonly backend: Backend,
    private readonly lessor: Lessor,
  ) {}

  /** The request is out. The wait counts from here, since an upload goes at the client's pace. */
  sent(): void {
    this.#stopWaiting(false);
    if (!this.#released) this.#ticket = this.lessor.wait(this.backend);
  }

  /** The answer's head has come. */
  answered(status: number): void {
    if (this.#released) return;
    this.outcome = { kind: 'answered', status };
    this.#stopWaiting(!isOverloadOrFault(status));
  }

  /** The answer's trailers have put another meaning on its status, as gRPC's do. */
  restate(status: number): void {
    if (this.outcome.kind === 'answered') this.outcome = { kind: 'answered', status };
  }

  fail(reason: string): void {
    if (!this.#released) this.outcome = { kind: 'failed', reason };
    this.release();
  }

  release(): void {
    if (this.#released) return;
    this.#released = true;
    this.#stopWaiting(false);
    this.lessor.release(this);
  }

  #stopWaiting(served: boolean): void {
    const ticket = this.#ticket;
    this.#ticket = undefined;
    if (ticket) this.lessor.stopWaiting(this.backend, ticket, served);
  }
}

/** Such an answer may be quick, and is no sign of a backend with room. */
export function isOverloadOrFault(status: number): boolean {
  return status >= 500 || status === 429;
}
