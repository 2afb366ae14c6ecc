// A request that crosses a backend's close is lost, and a POST cannot be sent again. So a connection
// is given up a while before the backend would close it.

/** The margin is this, or half the time where that is less. */
const MARGIN_MS = 1000;
/** A connection that is open at twice the time seen, and this much more, shows that to be no rule. */
const DISPROOF_MS = 250;

export function aheadOf(closesAfterMs: number): number {
  return Math.max(closesAfterMs / 2, closesAfterMs - MARGIN_MS);
}

/** The idle time that a `Keep-Alive` field promises. */
export function promisedMs(keepAlive: string): number {
  return 1000 * Number(/\btimeout=(\d{1,9})/i.exec(keepAlive)?.[1] ?? Infinity);
}

/** How soon one backend closes idle connections, going by those that it has closed. */
export class IdleLimit {
  #closesAfterMs = Infinity;

  closedAfter(idleMs: number): void {
    this.#closesAfterMs = Math.min(this.#closesAfterMs, idleMs);
  }

  /** A restart closes connections too, and must not be taken for a habit. */
  openAfter(idleMs: number): void {
    if (idleMs > 2 * this.#closesAfterMs + DISPROOF_MS) this.#closesAfterMs = Infinity;
  }

  allows(idleMs: number): boolean {
    return idleMs < aheadOf(this.#closesAfterMs);
  }
}
