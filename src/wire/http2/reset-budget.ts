// nghttp2 lets a client reset 1,000 streams, and 33 more each second, as its defence against rapid
// resets. Beyond that it breaks the connection, with every call on it. Ordinary cancellations and
// deadlines get there, so both ends keep the same count and retire a connection well before.
const BURST = 1000;
const PER_MS = 33 / 1000;

/** How many more streams may be reset on one connection. */
export class ResetBudget {
  #left = BURST;
  #atMs = 0;

  /** Gives what is left, as a share of the whole. */
  spend(nowMs: number): number {
    this.#left = Math.min(BURST, this.#left + PER_MS * (nowMs - this.#atMs)) - 1;
    this.#atMs = nowMs;
    return this.#left / BURST;
  }

  /** Whether these streams could all be reset, with a good margin. */
  covers(streams: number): boolean {
    return this.#left - streams > BURST / 4;
  }
}
