import { performance } from 'node:perf_hooks';
import { Line, type Linked } from './line.js';

/** A line is looked at this often at least, so that an empty one does not last for its whole limit. */
const LOOK_MS = 1000;

/**
 * A deadline that moves as a request goes from phase to phase. It sets no timer of its own: those
 * with the same limit stand in one line, in order of expiry, and share one.
 */
export class Watchdog implements Linked<Watchdog> {
  /** By limit, of which the configuration has few. A line goes when its timer finds it empty. */
  static readonly #lines = new Map<number, Line<Watchdog>>();

  line: Line<Watchdog> | undefined;
  before: Watchdog | undefined;
  behind: Watchdog | undefined;
  #expiresAtMs = 0;

  constructor(private readonly onExpiry: () => void) {}

  /** Starts the wait anew. It does not keep the process alive. */
  expectWithin(limitMs: number): void {
    this.#expiresAtMs = performance.now() + limitMs;
    (Watchdog.#lines.get(limitMs) ?? Watchdog.#newLine(limitMs)).add(this);
  }

  stop(): void {
    this.line?.remove(this);
  }

  static #newLine(limitMs: number): Line<Watchdog> {
    const line = new Line<Watchdog>();
    // After a stall of this process, what has come meanwhile is read first.
    const lookIn = (ms: number): void =>
      void setTimeout(() => setImmediate(look), Math.min(ms, LOOK_MS)).unref();
    const look = (): void => {
      const nowMs = performance.now();
      for (let first; (first = line.first) && first.#expiresAtMs <= nowMs;) {
        line.remove(first);
        first.onExpiry();
      }
      if (line.first) lookIn(Math.ceil(line.first.#expiresAtMs - nowMs));
      else Watchdog.#lines.delete(limitMs);
    };
    lookIn(limitMs);
    Watchdog.#lines.set(limitMs, line);
    return line;
  }
}
