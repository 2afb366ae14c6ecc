import type { Writable } from 'node:stream';
import { pino, stdTimeFunctions, type LevelWithSilent } from 'pino';
import type { Log } from '../../support/runtime.js';

/** Lines that wait for a slow reader; beyond it they are dropped, and no request is held up. */
const MAX_BUFFERED_BYTES = 4 * 1024 * 1024;

/** JSON lines. When a reader that fell behind has caught up, a line says how many it has missed. */
export function createLog(level: LevelWithSilent, output: Writable = process.stdout): Log {
  let dropped = 0;
  let untold = 0;
  const tellOfGap = (): void => {
    const lines = untold;
    untold = 0;
    log.warn({ lines }, 'the reader of this log fell behind, and lines were dropped');
  };
  const write = (line: string): void => {
    if (untold === 0 && output.writableLength < MAX_BUFFERED_BYTES) {
      output.write(line);
      return;
    }
    dropped++;
    if (untold++ === 0) output.once('drain', tellOfGap);
  };

  const log = pino(
    {
      level,
      base: null,
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (label) => ({ level: label }) },
    },
    { write },
  );
  return Object.assign(log, { droppedLines: () => dropped });
}
