import type { Clock, Timer } from './clock.js';

export interface RaceOptions<T> {
  readonly clock: Clock;
  readonly signal: AbortSignal;
  /** How long a try runs before the next one starts. It keeps running after that. */
  readonly attemptDelayMs: number;
  /** Whether a failure makes further tries pointless. */
  readonly isFinal: (error: Error) => boolean;
  /** Gets a success that came too late. */
  readonly discard: (value: T) => void;
}

/**
 * Begins each try when the one before has failed or is slow. Gives the first success, or else the
 * last failure. The signals of the tries that are still running then abort.
 */
export function firstToSucceed<T>(
  tries: readonly ((signal: AbortSignal) => Promise<T>)[],
  { clock, signal, attemptDelayMs, isFinal, discard }: RaceOptions<T>,
): Promise<T> {
  return new Promise((resolve, reject) => {
    const waiting = [...tries];
    const running = new Set<AbortController>();
    let timer: Timer | undefined;

    const finish = (): void => {
      waiting.length = 0;
      timer?.cancel();
      signal.removeEventListener('abort', giveUp);
      for (const each of running) each.abort();
    };
    const giveUp = (): void => {
      finish();
      reject(signal.reason as Error);
    };
    const next = (): void => {
      timer?.cancel();
      const attempt = waiting.shift();
      if (!attempt) return;
      if (waiting.length > 0) timer = clock.after(attemptDelayMs, next);
      const own = new AbortController();
      running.add(own);
      attempt(own.signal).then(
        (value) => {
          running.delete(own);
          if (own.signal.aborted) return discard(value);
          finish();
          resolve(value);
        },
        (thrown: unknown) => {
          const error = thrown as Error;
          running.delete(own);
          if (!isFinal(error) && running.size + waiting.length > 0) return next();
          finish();
          reject(error);
        },
      );
    };

    if (signal.aborted) return giveUp();
    signal.addEventListener('abort', giveUp);
    next();
  });
}
