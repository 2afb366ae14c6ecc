import type { Random } from '../../support/clock.js';
import type { PickContext } from '../estimates/pick-context.js';
import type { Backend } from '../table/backend.js';
import { sample, type Pool } from '../table/policy.js';

const LEAST_WIDTH = 200;
/** Backends in the window for each request in flight, so that a caller weighs little on any one. */
const WIDTH_PER_REQUEST = 8;
/** It moves on by one backend for a pick, but no more often than this. */
const STEP_MS = 50;

/**
 * The part of a large fleet that one sidecar draws from at a time, so that it need not hold a
 * connection to every backend. Each sidecar starts at a random place, and goes round the whole.
 */
export class Window {
  /** As a share of the fleet, which holds still when backends come and go. */
  #start: number | undefined;
  #movedAtMs = -Infinity;

  constructor(private readonly random: Random) {}

  /** So many different backends of the window, in random order. */
  sample(pool: Pool, count: number, { nowMs, inFlight }: PickContext): Backend[] {
    const size = pool.backends.length;
    const width = Math.min(size, Math.max(LEAST_WIDTH, WIDTH_PER_REQUEST * inFlight));
    const first = width < size ? this.#firstOf(size, nowMs) : 0;
    return sample(pool, count, this.random, first, width);
  }

  #firstOf(size: number, nowMs: number): number {
    this.#start ??= this.random();
    if (nowMs - this.#movedAtMs >= STEP_MS) {
      this.#movedAtMs = nowMs;
      this.#start = (this.#start + 1 / size) % 1;
    }
    return Math.floor(this.#start * size);
  }
}
