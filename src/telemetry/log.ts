import { pino, stdTimeFunctions, type LevelWithSilent } from 'pino';
import type { Log } from '../support/runtime.js';

/** Lines that wait for a slow reader; beyond it they are dropped, and no request is held up. */
const MAX_BUFFERED_BYTES = 4 * 1024 * 1024;

/** JSON lines on standard output. */
export function createLog(level: LevelWithSilent): Log {
  return pino(
    {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    {
      write(line) {
        if (process.stdout.writableLength < MAX_BUFFERED_BYTES) process.stdout.write(line);
      },
    },
  );
}
