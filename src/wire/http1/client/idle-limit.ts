// A request that races with the backend closing an idle connection is lost, and a POST cannot be
// retried. So a connection is given up shortly before the backend's idle time-out.

/** The margin is this, or half the time where that is less. */
const MARGIN_MS = 1000;
/** The estimate is dropped if a connection is still open after twice the estimate plus this. */
const ESTIMATE_SLACK_MS = 250;

export function withSafetyMargin(closesAfterMs: number): number {
  return Math.max(closesAfterMs / 2, closesAfterMs - MARGIN_MS);
}

/** The `timeout` parameter of a `Keep-Alive` header. */
export function keepAliveTimeoutMs(keepAlive: string): number {
  return 1000 * Number(/\btimeout=(\d{1,9})/i.exec(keepAlive)?.[1] ?? Infinity);
}

/** Estimates one backend's idle time-out from the connections that it has closed. */
export class IdleLimit {
  #closesAfterMs = Infinity;

  closedAfter(idleMs: number): void {
    this.#closesAfterMs = Math.min(this.#closesAfterMs, idleMs);
  }

  /** Drops an estimate that proves too low: a restart also closes connections, and is not a time-out. */
  openAfter(idleMs: number): void {
    if (idleMs > 2 * this.#closesAfterMs + ESTIMATE_SLACK_MS) this.#closesAfterMs = Infinity;
  }

  allows(idleMs: number): boolean {
    return idleMs < withSafetyMargin(this.#closesAfterMs);
  }
}
