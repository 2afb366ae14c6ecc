/** One timer that is set again as a request moves from phase to phase. */
export class Watchdog {
  #timeout: NodeJS.Timeout | undefined;
  #limitMs = 0;

  constructor(private readonly onExpiry: () => void) {}

  /** Starts the wait anew. */
  expectWithin(limitMs: number): void {
    if (this.#timeout && limitMs === this.#limitMs) {
      this.#timeout.refresh();
      return;
    }
    this.stop();
    this.#limitMs = limitMs;
    this.#timeout = setTimeout(this.onExpiry, limitMs);
  }

  stop(): void {
    clearTimeout(this.#timeout);
    this.#timeout = undefined;
  }
}
