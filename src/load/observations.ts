/** What this sidecar's own requests have shown of a backend. */
export class Observations {
  /** A running mean of the time to an answer's head. */
  latencyMs: number | undefined;
  failuresInARow = 0;
  /** The upstream's count of picks when the last request ended. It ages evidence at any request rate. */
  atPick = 0;
  readonly #recentMs = [0, 0, 0];
  #answers = 0;

  /** The least of the last three latencies: one pause does not make a backend slow. */
  get steadyLatencyMs(): number | undefined {
    return this.#answers < this.#recentMs.length ? undefined : Math.min(...this.#recentMs);
  }

  answered(latencyMs: number, pick: number): void {
    this.#recentMs[this.#answers++ % this.#recentMs.length] = latencyMs;
    this.latencyMs = 0.8 * (this.latencyMs ?? latencyMs) + 0.2 * latencyMs;
    this.failuresInARow = 0;
    this.atPick = pick;
  }

  failed(pick: number): void {
    this.failuresInARow++;
    this.atPick = pick;
  }
}
