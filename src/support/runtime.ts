import type { Logger } from 'pino';
import { systemClock, type Clock, type Random } from './clock.js';

export interface Log extends Pick<Logger, 'debug' | 'info' | 'warn' | 'error'> {
  level?: string;
  /** How many lines were dropped because the log's reader was too slow. */
  readonly droppedLines?: () => number;
}

export type Environment = Readonly<Record<string, string | undefined>>;

/** What a part is handed instead of reaching for a global. */
export interface Runtime {
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Log;
}

const ignore = (): void => undefined;

/** For the commands and the library, which keep no log. */
export const QUIET_RUNTIME: Runtime = {
  clock: systemClock,
  random: Math.random,
  log: { debug: ignore, info: ignore, warn: ignore, error: ignore },
};
