import { monitorEventLoopDelay } from 'node:perf_hooks';
import type { Clock } from '../../support/clock.js';
import { residentBytes, trackedMemory } from '../../support/process-memory.js';

/** How often the event loop is timed. More often would cost an idle sidecar CPU. */
const RESOLUTION_MS = 100;
const WINDOW_MS = 30_000;

export interface ProcessUsage {
  readonly cpuSeconds: number;
  readonly residentBytes: number | null;
  readonly heapBytes: number;
  /** The 99th percentile of how late the event loop has been lately. */
  readonly delaySeconds: number;
}

/** What this process uses, and whether it gets the CPU that it needs. */
export class ProcessWatch {
  readonly #delays = monitorEventLoopDelay({ resolution: RESOLUTION_MS });
  #sinceMs: number;
  /** Of the window before, so that two scrapers both see a stall. */
  #earlierMs = 0;

  constructor(private readonly clock: Pick<Clock, 'now'>) {
    this.#sinceMs = clock.now();
  }

  start(): void {
    this.#delays.enable();
  }

  stop(): void {
    this.#delays.disable();
  }

  read(): ProcessUsage {
    const lateMs = Math.max(0, this.#delays.percentile(99) / 1e6 - RESOLUTION_MS);
    const delaySeconds = Math.max(lateMs, this.#earlierMs) / 1000;
    if (this.clock.now() - this.#sinceMs >= WINDOW_MS) {
      [this.#sinceMs, this.#earlierMs] = [this.clock.now(), lateMs];
      this.#delays.reset();
    }
    const { user, system } = process.cpuUsage();
    return {
      cpuSeconds: (user + system) / 1e6,
      residentBytes: residentBytes() ?? null,
      heapBytes: trackedMemory().heapBytes,
      delaySeconds,
    };
  }
}
