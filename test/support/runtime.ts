import { pino } from 'pino';

/** A clock that moves only when told to. */
export class FakeClock {
  #nowMs = 0;
  #timers = new Set();

  now() {
    return this.#nowMs;
  }

  after(delayMs, run) {
    const timer = { atMs: this.#nowMs + delayMs, run };
    this.#timers.add(timer);
    return { cancel: () => this.#timers.delete(timer) };
  }

  get pending() {
    return this.#timers.size;
  }

  get nextInMs() {
    return Math.min(...[...this.#timers].map(({ atMs }) => atMs)) - this.#nowMs;
  }

  /** Runs each timer at its time, and lets promises settle in between. */
  async advance(ms) {
    const untilMs = this.#nowMs + ms;
    for (;;) {
      await new Promise((resolve) => setImmediate(resolve));
      let next;
      for (const timer of this.#timers) {
        if (timer.atMs <= untilMs && !(next?.atMs <= timer.atMs)) next = timer;
      }
      if (!next) break;
      this.#timers.delete(next);
      this.#nowMs = Math.max(this.#nowMs, next.atMs);
      next.run();
    }
    this.#nowMs = untilMs;
  }

  /** For code that reads the time and sets no timers. */
  tick(ms) {
    this.#nowMs += ms;
  }
}

/** A linear congruential generator: the same numbers on every run. */
export function seeded(seed = 1) {
  let state = BigInt(seed);
  return () => {
    state = BigInt.asUintN(64, state * 6364136223846793005n + 1442695040888963407n);
    return Number(state >> 11n) / 2 ** 53;
  };
}

/** A runtime whose log lines are kept in `logs`. */
export function testRuntime(clock = new FakeClock(), random = seeded()) {
  const logs = [];
  const log = pino(
    { level: 'debug', base: null },
    { write: (line) => logs.push(JSON.parse(line)) },
  );
  return { clock, random, log, logs };
}
