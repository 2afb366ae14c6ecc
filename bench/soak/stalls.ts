import { machineClock } from '../support/clock.js';

/** On the machine's clock. */
export interface Span {
  readonly fromMs: number;
  readonly toMs: number;
}

/** A process that has not run for this long has stalled, whether it was frozen or starved. */
export const STALL_MS = 250;

export function overlap(a: Span, b: Span): boolean {
  return a.fromMs <= b.toMs && b.fromMs <= a.toMs;
}

/** Tells of each stall of this process. Gives a function that tells at once of one just ended. */
export function watchStalls(onStall: (stall: Span) => void): () => void {
  let lastMs = machineClock.now();
  const beat = (): void => {
    const gap = { fromMs: lastMs, toMs: machineClock.now() };
    lastMs = gap.toMs;
    if (gap.toMs - gap.fromMs > STALL_MS) onStall(gap);
  };
  setInterval(beat, STALL_MS / 4).unref();
  return beat;
}
