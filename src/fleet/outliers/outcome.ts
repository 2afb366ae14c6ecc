// The one definition of how a request went.

export type Outcome =
  | { readonly kind: 'answered'; readonly status: number }
  /** `reached`: the backend may have seen the request, so the request may be the cause. */
  | { readonly kind: 'failed'; readonly reason: string; readonly reached: boolean }
  /** Its caller would wait no longer. Only the backend's peers can show whose fault that is. */
  | { readonly kind: 'expired' }
  /** It ended before an answer, through no fault of the backend. */
  | { readonly kind: 'abandoned' };

/** The backend did the work. Any other answer, and any failure, counts toward throttling it. */
export function isServed(outcome: Outcome): boolean {
  return outcome.kind === 'answered' && outcome.status < 400;
}

/** The statuses that the metrics count as failures. Ejection goes by `passive.statuses`. */
export function isFault(status: number): boolean {
  return status >= 500 || status === 429;
}

/** Why it is a failure, if it is. */
export function failureOf(outcome: Outcome, fails = isFault): string | undefined {
  if (outcome.kind === 'failed') return outcome.reason;
  const isBad = outcome.kind === 'answered' && fails(outcome.status);
  return isBad ? `it returned ${outcome.status}` : undefined;
}

/** A request cannot be to blame for a failure if the backend never saw it. */
export function neverReached(outcome: Outcome): boolean {
  return outcome.kind === 'failed' && !outcome.reached;
}
