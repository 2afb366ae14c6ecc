import type { SettingsOf } from '../../../config/schema/filters/index.js';
import type { Clock, Timer } from '../../../support/clock.js';
import type { Pace } from '../../exchange/download.js';

export type Settings = SettingsOf<'bandwidth'>;

/** Bytes go out in steps of this long. A pause earns credit for one step at most. */
const STEP_MS = 50;

/** A token bucket. */
export class Pacer implements Pace {
  readonly #stepBytes: number;
  #creditBytes: number;
  #creditedAtMs: number;
  #timer: Timer | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly clock: Clock,
  ) {
    this.#stepBytes = Math.max(1, (settings.rate * STEP_MS) / 1000);
    this.#creditBytes = (settings.after ?? 0) + this.#stepBytes;
    this.#creditedAtMs = clock.now();
  }

  take(bytes: number, onCredit: () => void): number {
    if (this.#timer) return 0;
    this.#earn(this.#stepBytes);
    const granted = Math.min(bytes, Math.floor(this.#creditBytes));
    this.#creditBytes -= granted;
    if (granted === bytes) return granted;
    const lackingBytes = Math.min(bytes - granted, this.#stepBytes);
    this.#timer = this.clock.after((1000 * lackingBytes) / this.settings.rate, () => {
      this.#timer = undefined;
      // If the timer fired late, the extra time earns credit too, with no cap.
      this.#earn(Infinity);
      onCredit();
    });
    return granted;
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #earn(mostSavedBytes: number): void {
    const nowMs = this.clock.now();
    const earned = (this.settings.rate * (nowMs - this.#creditedAtMs)) / 1000;
    const credit = this.#creditBytes;
    this.#creditBytes = Math.max(credit, Math.min(mostSavedBytes, credit + earned));
    this.#creditedAtMs = nowMs;
  }
}
