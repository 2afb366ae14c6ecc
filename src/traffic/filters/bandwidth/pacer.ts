import type { SettingsOf } from '../../../config/schema/filters/index.js';
import type { Clock, Timer } from '../../../support/clock.js';

export type Settings = SettingsOf<'bandwidth'>;

/** Bytes go out in steps of this long, and a pause saves up for no more than one. */
const STEP_MS = 50;

/** Lets bytes through at a rate. It holds only what was written before it asked for no more. */
export class Pacer {
  readonly #queue: Buffer[] = [];
  readonly #stepBytes: number;
  #creditBytes: number;
  #creditedAtMs: number;
  #timer: Timer | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
    private readonly send: (piece: Buffer) => void,
    /** Called after a `write` that gave false. */
    private readonly onEmpty: () => void,
  ) {
    this.#stepBytes = Math.max(1, (settings.rate * STEP_MS) / 1000);
    this.#creditBytes = (settings.after ?? 0) + this.#stepBytes;
    this.#creditedAtMs = clock.now();
  }

  get isEmpty(): boolean {
    return this.#queue.length === 0;
  }

  write(chunk: Buffer): boolean {
    this.#queue.push(chunk);
    if (!this.#timer) this.#flow(this.#stepBytes);
    return this.isEmpty;
  }

  stop(): void {
    this.#timer?.cancel();
    this.#queue.length = 0;
  }

  #flow(mostSavedBytes: number): void {
    const nowMs = this.clock.now();
    const earned = (this.settings.rate * (nowMs - this.#creditedAtMs)) / 1000;
    const credit = this.#creditBytes;
    this.#creditBytes = Math.max(credit, Math.min(mostSavedBytes, credit + earned));
    this.#creditedAtMs = nowMs;
    for (let chunk; this.#creditBytes >= 1 && (chunk = this.#queue.shift());) {
      const size = Math.min(chunk.length, Math.floor(this.#creditBytes));
      if (size < chunk.length) this.#queue.unshift(chunk.subarray(size));
      this.#creditBytes -= size;
      // A copy, since whoever takes a piece may use all of its chunk's memory again.
      this.send(Buffer.from(chunk.subarray(0, size)));
    }
    if (this.isEmpty) return;
    const lackingBytes = Math.min(this.#queue[0]?.length ?? 0, this.#stepBytes);
    this.#timer = this.clock.after((1000 * lackingBytes) / this.settings.rate, () => {
      this.#timer = undefined;
      // A timer that is late has earned its time.
      this.#flow(Infinity);
      if (this.isEmpty) this.onEmpty();
    });
  }
}
