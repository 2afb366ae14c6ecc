// Every timer of the process is set here, so that a test or a simulation can drive them all.
import { performance } from 'node:perf_hooks';
import { LinkedList, type Linked } from './linked-list.js';

export interface Timer {
  cancel(): void;
}

export interface TimerOptions {
  /** It does not keep the process alive. */
  readonly background?: boolean;
  /** Timers normally run before I/O. This one first lets the process read what arrived while it was stalled. */
  readonly afterIo?: boolean;
}

export const BACKGROUND: TimerOptions = { background: true };

/** Monotonic time in milliseconds. */
export interface Clock {
  now(): number;
  after(delayMs: number, run: () => void, options?: TimerOptions): Timer;
}

/** A number in [0, 1). */
export type Random = () => number;

const MAX_TIMER_MS = 2 ** 31 - 1;

/** For a delay out of its range, Node would print a warning and wait 1 ms. */
export function timerDelay(delayMs: number): number {
  return Math.min(Math.max(delayMs, 0), MAX_TIMER_MS);
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(delayMs, run, options) {
    let turn: NodeJS.Immediate | undefined;
    const expire = options?.afterIo ? (): void => void (turn = setImmediate(run)) : run;
    const timeout = setTimeout(expire, timerDelay(delayMs));
    if (options?.background) timeout.unref();
    return {
      cancel() {
        clearTimeout(timeout);
        clearImmediate(turn);
      },
    };
  },
};

/** A time-out on a peer's data. It does not mistake a stall of this process for the peer's silence. */
export function timeOut(clock: Clock, limitMs: number, expire: () => void): Timer {
  return clock.after(limitMs, expire, { afterIo: true });
}

/** Each list is checked at least this often, so that an empty one is dropped without waiting for its whole limit. */
const SWEEP_MS = 1000;
const SWEEP: TimerOptions = { background: true, afterIo: true };

/**
 * A time-out that is cheap to restart, as on each chunk of a body. It sets no timer of its own:
 * watchdogs with the same limit are kept in one list, in order of expiry, and share one timer.
 */
export class Watchdog implements Linked<Watchdog> {
  /** One list per limit, of which the configuration has few. A list is dropped when its timer finds it empty. */
  static readonly #linesByClock = new WeakMap<Clock, Map<number, LinkedList<Watchdog>>>();

  line: LinkedList<Watchdog> | undefined;
  before: Watchdog | undefined;
  behind: Watchdog | undefined;
  #expiresAtMs = 0;
  readonly #lines: Map<number, LinkedList<Watchdog>>;

  constructor(
    private readonly clock: Clock,
    private readonly onExpiry: () => void,
  ) {
    let lines = Watchdog.#linesByClock.get(clock);
    if (!lines)
      Watchdog.#linesByClock.set(clock, (lines = new Map<number, LinkedList<Watchdog>>()));
    this.#lines = lines;
  }

  /** Starts the wait anew. It does not keep the process alive. */
  expectWithin(limitMs: number): void {
    const { clock } = this;
    this.#expiresAtMs = clock.now() + limitMs;
    (this.#lines.get(limitMs) ?? Watchdog.#newLine(clock, this.#lines, limitMs)).add(this);
  }

  stop(): void {
    this.line?.remove(this);
  }

  static #newLine(
    clock: Clock,
    lines: Map<number, LinkedList<Watchdog>>,
    limitMs: number,
  ): LinkedList<Watchdog> {
    const line = new LinkedList<Watchdog>();
    const sweepIn = (ms: number): Timer => clock.after(Math.min(ms, SWEEP_MS), sweep, SWEEP);
    const sweep = (): void => {
      const nowMs = clock.now();
      for (let first; (first = line.first) && first.#expiresAtMs <= nowMs;) {
        line.remove(first);
        first.onExpiry();
      }
      if (line.first) sweepIn(Math.ceil(line.first.#expiresAtMs - nowMs));
      else lines.delete(limitMs);
    };
    sweepIn(limitMs);
    lines.set(limitMs, line);
    return line;
  }
}

/** Resolves after the delay, or as soon as the signal aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      timer.cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = clock.after(delayMs, wake);
    signal?.addEventListener('abort', wake);
  });
}

/** Whether the work finished in time. It is not cancelled if it did not. */
export function within(clock: Clock, limitMs: number, work: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve, reject) => {
    const timer = clock.after(limitMs, () => resolve(false));
    work.finally(() => timer.cancel()).then(() => resolve(true), reject);
  });
}

/** Spreads a delay by up to `share` either way, so that timers started together drift apart. */
export function jitter(delayMs: number, share: number, random: Random): number {
  return delayMs * (1 + share * (2 * random() - 1));
}

export function formatDuration(ms: number): string {
  return ms >= 1000 && ms % 100 === 0 ? `${ms / 1000}s` : `${Math.round(ms)}ms`;
}

/** Runs `work` with a signal that aborts after the time limit. */
export async function withDeadline<T>(
  clock: Clock,
  limitMs: number,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const deadline = new AbortController();
  const timer = timeOut(clock, limitMs, () => deadline.abort());
  try {
    return await work(deadline.signal);
  } finally {
    timer.cancel();
  }
}
