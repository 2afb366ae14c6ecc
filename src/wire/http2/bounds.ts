// What a peer may make this side do for nothing. The bounds on a single frame or header block are the
// codec's, and that on frames which a peer leaves unread is the sender's.
import type { Clock } from '../../support/clock.js';
import { CODE, ConnectionError } from './codec/protocol.js';

/** A token bucket that may be overdrawn. */
export class Budget {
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

/** In tenths of a frame, so that they stay integers. */
const FLOOD = { burst: 10_000, perSecond: 1000, earnedByFrame: 40 };
const COSTS = {
  /** PING, SETTINGS, PRIORITY, an empty frame and their like. */
  idle: 10,
  /** A frame for a stream that is closed or refused. Honest peers send a few for each cancellation. */
  late: 1,
} as const;
/** A window that lets fewer bytes through than this is taken for a way to keep the sender busy. */
const DRIBBLE_BYTES = 16;
/** A peer may return its two windows in pieces of twice this size, on average. */
const BYTES_PER_UPDATE = 256;

/** Weighs the frames that carry no part of a message against those that do. */
export class FloodGuard {
  readonly #budget: Budget;
  /** The WINDOW_UPDATE frames that what has been sent can account for. */
  #updatesDue = 0;

  constructor(clock: Clock) {
    this.#budget = new Budget(FLOOD.burst, FLOOD.perSecond, clock);
  }

  /** A head or a part of a body has passed, in either direction. */
  onProgress(): void {
    this.#budget.earn(FLOOD.earnedByFrame);
  }

  /** `isCut`: a window kept the frame from being longer. */
  onDataSent(bytes: number, isCut: boolean): void {
    if (isCut && bytes < DRIBBLE_BYTES) return void this.#budget.spend(COSTS.idle);
    this.onProgress();
    this.#updatesDue += 2 + Math.floor(bytes / BYTES_PER_UPDATE);
  }

  /** Throws as `charge` does. */
  onWindowUpdate(): void {
    if (this.#updatesDue > 0 && this.#budget.left >= 0) this.#updatesDue--;
    else this.charge('idle');
  }

  /** Throws a `ConnectionError` once the peer has passed the bound. */
  charge(frame: keyof typeof COSTS): void {
    if (this.#budget.spend(COSTS[frame]) < 0)
      throw new ConnectionError(
        CODE.enhanceYourCalm,
        'too many frames that carry nothing, or windows of a few bytes',
      );
  }
}
