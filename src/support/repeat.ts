import { jitter, type Timer } from './clock.js';
import type { Runtime } from './runtime.js';

const JITTER = 0.1;

export interface Repetition {
  /** Resolves when the first run has ended. */
  readonly first: Promise<void>;
  /** No result is reported after this. */
  stop(): void;
}

/** Runs `task` now, and again about `intervalMs` after each run ends. The task must not reject. */
export function repeat<T>(
  task: () => Promise<T>,
  onResult: (result: T) => void,
  intervalMs: number,
  { clock, random }: Pick<Runtime, 'clock' | 'random'>,
): Repetition {
  let timer: Timer | undefined;
  let stopped = false;
  const run = async (): Promise<void> => {
    const result = await task();
    if (stopped) return;
    timer = clock.after(jitter(intervalMs, JITTER, random), () => void run());
    onResult(result);
  };
  return {
    first: run(),
    stop() {
      stopped = true;
      timer?.cancel();
    },
  };
}
