/**
 * A deadline that moves as a request goes from phase to phase. Putting it off, which is the usual
 * case, touches no timer: the one that is set looks again when it fires.
 */
export class Watchdog {
  #timeout: NodeJS.Timeout | undefined;
  #firesAtMs = 0;
  #expiresAtMs = 0;

  constructor(private readonly onExpiry: () => void) {}

  /** Starts the wait anew. */
  expectWithin(limitMs: number): void {
    this.#expiresAtMs = performance.now() + limitMs;
    if (!this.#timeout || this.#expiresAtMs < this.#firesAtMs) this.#set(limitMs);
  }

  stop(): void {
    if (this.#timeout) clearTimeout(this.#timeout);
    this.#timeout = undefined;
  }

  #set(delayMs: number): void {
    this.stop();
    this.#firesAtMs = this.#expiresAtMs;
    this.#timeout = setTimeout(Watchdog.#look, delayMs, this);
  }

  static #look(watchdog: Watchdog): void {
    watchdog.#timeout = undefined;
    const leftMs = Math.floor(watchdog.#expiresAtMs - performance.now());
    if (leftMs > 0) watchdog.#set(leftMs);
    else watchdog.onExpiry();
  }
}
