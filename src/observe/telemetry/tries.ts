// What a follower can tell of a request's tries, once it is over.
import type { Lease } from '../../fleet/table/lease.js';
import type { Notes } from '../../traffic/exchange/context.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { splitTarget } from '../../wire/http/target.js';

export interface Step {
  readonly lease: Lease;
  readonly atMs: number;
  readonly isCopy: boolean;
}

export interface Ending {
  /** The backend's status, if it answered. */
  readonly status?: number;
  /** What happened instead. */
  readonly error?: string;
  readonly isFailure: boolean;
  /** To the head of its answer, or to its end. */
  readonly ms: number;
}

export function endingOf(step: Step, steps: readonly Step[], nowMs: number): Ending {
  const { lease, atMs } = step;
  const next = steps.slice(steps.indexOf(step) + 1).find(({ isCopy }) => !isCopy);
  const limitMs = (next?.atMs ?? nowMs) - atMs;
  if (next?.lease === lease)
    return { error: 'the kept-alive connection had closed', isFailure: false, ms: limitMs };
  const { outcome, sentAtMs, waitedMs = NaN } = lease;
  const ms = Math.min(limitMs, sentAtMs + waitedMs - atMs || Infinity);
  switch (outcome.kind) {
    case 'answered':
      return { status: outcome.status, isFailure: outcome.status >= 500, ms };
    case 'failed':
      return { error: outcome.reason, isFailure: true, ms };
    case 'expired':
      return { error: 'the caller gave up', isFailure: false, ms };
    case 'abandoned':
      return { error: next ? 'declined' : 'cancelled', isFailure: false, ms };
  }
}

/** With no query, and no signature, since either may be a secret. */
export function safePathOf({ target }: IncomingRequest, notes: Notes | undefined): string {
  return notes?.path ?? splitTarget(target)[0];
}
