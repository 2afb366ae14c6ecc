import { currentLoad } from '../../fleet/estimates/queue.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { BackendHistory, Series } from './status.js';

export const STEP_MS = 2000;
const STEPS = 30;
/** Shares are taken over the step in progress and this many before it. */
const RECENT_STEPS = 4;

// Where each ring begins in a backend's samples.
const [TRIES, FAILURES, LATENCY, LOAD] = [0, STEPS, 2 * STEPS, 3 * STEPS];

export interface Tally {
  readonly tries: number;
  readonly failures: number;
}

/** One backend's rings, and its counters as they were last sampled. */
class Samples {
  requests = 0;
  failures = 0;
  readonly rings = new Float32Array(4 * STEPS).fill(NaN, LATENCY);
}

const BLANK = new Samples();

/** The last minute of one upstream's backends. It reads their counters, and costs a request nothing. */
export class History {
  /** A backend gets one when it first has something to show, and takes it along when it leaves. */
  readonly #samples = new WeakMap<Backend, Samples>();
  readonly #totals = new Float32Array(STEPS);
  #steps = 0;

  constructor(private sampledAtMs: number) {}

  /** To be called every `STEP_MS`. */
  sample(backends: readonly Backend[], nowMs: number): void {
    const slot = this.#steps++ % STEPS;
    let total = 0;
    for (const backend of backends) {
      const { requests, failures, report } = backend;
      let own = this.#samples.get(backend);
      if (!own && requests === 0 && !report) continue;
      if (!own) this.#samples.set(backend, (own = new Samples()));

      const tries = requests - own.requests;
      const failed = failures - own.failures;
      own.rings[TRIES + slot] = tries;
      own.rings[FAILURES + slot] = failed;
      own.rings[LATENCY + slot] = tries > failed ? (backend.latencyMs ?? NaN) : NaN;
      own.rings[LOAD + slot] = currentLoad(report, nowMs) ?? NaN;
      own.requests = requests;
      own.failures = failures;
      total += tries;
    }
    this.#totals[slot] = total;
    this.sampledAtMs = nowMs;
  }

  /** The time that `recentTries` covers. */
  recentMs(nowMs: number): number {
    return Math.min(this.#steps, RECENT_STEPS) * STEP_MS + nowMs - this.sampledAtMs;
  }

  recentTries(backend: Backend): number {
    const own = this.#samples.get(backend) ?? BLANK;
    return backend.requests - own.requests + this.#sum(own, TRIES, RECENT_STEPS);
  }

  lastMinute(backend: Backend): Tally {
    const own = this.#samples.get(backend) ?? BLANK;
    return {
      tries: backend.requests - own.requests + this.#sum(own, TRIES, STEPS - 1),
      failures: backend.failures - own.failures + this.#sum(own, FAILURES, STEPS - 1),
    };
  }

  of(backend: Backend): BackendHistory {
    const { rings } = this.#samples.get(backend) ?? BLANK;
    const read = (ring: number, slot: number): number => rings[ring + slot] ?? NaN;
    return {
      load: this.#series((slot) => read(LOAD, slot)),
      share: this.#series((slot) => read(TRIES, slot) / (this.#totals[slot] ?? 0)),
      latencyMs: this.#series((slot) => read(LATENCY, slot)),
      failures: this.#series((slot) => read(FAILURES, slot)),
    };
  }

  #sum({ rings }: Samples, ring: number, steps: number): number {
    let sum = 0;
    for (let step = Math.max(0, this.#steps - steps); step < this.#steps; step++)
      sum += rings[ring + (step % STEPS)] ?? 0;
    return sum;
  }

  #series(valueAt: (slot: number) => number): Series {
    return Array.from({ length: STEPS }, (_, index) => {
      const step = this.#steps - STEPS + index;
      const value = step < 0 ? NaN : valueAt(step % STEPS);
      return Number.isFinite(value) ? Number(value.toPrecision(4)) : null;
    });
  }
}
