// Flood protection: limits on the work that a peer can cause without sending requests or data. The
// codec limits single frames and header blocks, and the sender limits the frames that a peer leaves
// unread.
import type { Clock } from '../../support/clock.js';
import { CODE, ConnectionError } from './codec/protocol.js';

/** A token bucket that may be overdrawn. */
export class TokenBucket {
  left: number;
  #atMs: number;

  constructor(
    private readonly burst: number,
    private readonly perSecond: number,
    private readonly clock: Pick<Clock, 'now'>,
  ) {
    this.left = burst;
    this.#atMs = clock.now();
  }

  earn(tokens: number): void {
    this.left = Math.min(this.burst, this.left + tokens);
  }

  /** Gives what is left. */
  spend(tokens: number): number {
    const nowMs = this.clock.now();
    this.earn((this.perSecond * (nowMs - this.#atMs)) / 1000);
    this.#atMs = nowMs;
    return (this.left -= tokens);
  }
}

/** Tokens are tenths of a frame, so that costs stay integers. */
const FLOOD = { burst: 10_000, perSecond: 1000, earnedByFrame: 40 };
const COSTS = {
  /** PING, SETTINGS, PRIORITY, an empty frame and their like. */
  overhead: 10,
  /** A frame for a stream that is closed or refused. Honest peers send a few for each cancellation. */
  late: 1,
} as const;
/** A flow-control window smaller than this is treated as a data dribble attack, meant to keep the sender busy. */
const DRIBBLE_BYTES = 16;
/** A peer may send one WINDOW_UPDATE per this many bytes. With two windows, its increments may average twice this. */
const BYTES_PER_UPDATE = 256;

/** Limits overhead frames, in proportion to the frames that carry headers or data. */
export class FloodGuard {
  readonly #bucket: TokenBucket;
  /** How many more WINDOW_UPDATE frames the data sent so far justifies. */
  #updatesDue = 0;

  constructor(clock: Clock) {
    this.#bucket = new TokenBucket(FLOOD.burst, FLOOD.perSecond, clock);
  }

  /** A head or a part of a body has passed, in either direction. */
  onProgress(): void {
    this.#bucket.earn(FLOOD.earnedByFrame);
  }

  /** `isWindowLimited`: flow control kept the frame from being longer. */
  onDataSent(bytes: number, isWindowLimited: boolean): void {
    if (isWindowLimited && bytes < DRIBBLE_BYTES) return void this.#bucket.spend(COSTS.overhead);
    this.onProgress();
    this.#updatesDue += 2 + Math.floor(bytes / BYTES_PER_UPDATE);
  }

  /** Throws as `charge` does. */
  onWindowUpdate(): void {
    if (this.#updatesDue > 0 && this.#bucket.left >= 0) this.#updatesDue--;
    else this.charge('overhead');
  }

  /** Throws a `ConnectionError` once the peer has passed the bound. */
  charge(frame: keyof typeof COSTS): void {
    if (this.#bucket.spend(COSTS[frame]) < 0)
      throw new ConnectionError(
        CODE.enhanceYourCalm,
        'too many frames that carry nothing, or windows of a few bytes',
      );
  }
}
