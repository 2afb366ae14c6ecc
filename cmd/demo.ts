import { parseArgs } from 'node:util';
import { parseDuration } from '../src/config/formats.js';
import { runDemo } from '../src/demo/demo.js';
import { liveScreen, plainLines, summary } from '../src/demo/view.js';
import { PlimsollError } from '../src/support/errors.js';
import { stopSignal } from './signals.js';

export async function demo(args: string[]): Promise<number> {
  const { duration } = parseArgs({ args, options: { duration: { type: 'string' } } }).values;
  const durationMs = duration === undefined ? Infinity : (parseDuration(duration) ?? 0);
  if (durationMs < 1000) {
    throw new PlimsollError(
      'USAGE',
      `--duration takes a time of 1s or more, with its unit, not "${duration ?? ''}"`,
    );
  }

  const interrupted = new AbortController();
  void stopSignal().then(() => interrupted.abort());
  process.stdout.once('error', () => interrupted.abort());
  const write = (text: string): void => void process.stdout.write(text);
  const view =
    process.stdout.isTTY && process.env.TERM !== 'dumb' ? liveScreen(write) : plainLines(write);
  const totals = await runDemo(durationMs, view, interrupted.signal);
  write(summary(totals));
  return totals.measured.failed === 0 ? 0 : 1;
}
