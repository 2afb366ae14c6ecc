import type { Logger } from 'pino';
import type { Clock, Random } from './clock.js';

export type Log = Pick<Logger, 'debug' | 'info' | 'warn' | 'error'>;

export type Environment = Readonly<Record<string, string | undefined>>;

/** What a part is handed instead of reaching for a global. */
export interface Runtime {
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Log;
}
