import { performance } from 'node:perf_hooks';

export interface Timer {
  cancel(): void;
}

/** Monotonic time in milliseconds. It is handed in, so that tests and simulations can drive it. */
export interface Clock {
  now(): number;
  after(delayMs: number, run: () => void): Timer;
}

/** A number in [0, 1). */
export type Random = () => number;

const LONGEST_TIMER_MS = 2 ** 31 - 1;

/** For a delay out of its range, Node would print a warning and wait 1 ms. */
export function timerDelay(delayMs: number): number {
  return Math.min(Math.max(delayMs, 0), LONGEST_TIMER_MS);
}

export const systemClock: Clock = {
  now: () => performance.now(),
  after(delayMs, run) {
    const timeout = setTimeout(run, timerDelay(delayMs));
    return { cancel: () => clearTimeout(timeout) };
  },
};

/**
 * A time-out on what a peer should send. Timers run before I/O, so after a stall of this process
 * it lets what has come meanwhile be read, and be cancelled by that.
 */
export function timeOut(clock: Clock, limitMs: number, expire: () => void): Timer {
  let turn: NodeJS.Immediate | undefined;
  const timer = clock.after(limitMs, () => (turn = setImmediate(expire)));
  return {
    cancel() {
      timer.cancel();
      clearImmediate(turn);
    },
  };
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
