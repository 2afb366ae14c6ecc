import type { Clock } from '../../../src/support/clock.js';
import { times } from '../../support/lists.js';
import { WORKERS } from '../scenarios.js';

export interface Job {
  readonly workMs: number;
  readonly done: () => void;
}

interface Worker {
  busy: boolean;
  freeAtMs: number;
}

/**
 * One backend's workers and their first-in, first-out queue. A job runs at the speed that the
 * backend had when the job began.
 */
export class Workers {
  readonly #workers = times<Worker>(WORKERS, () => ({ busy: false, freeAtMs: -Infinity }));
  /** Each waiting job, with the time at which it came. */
  readonly #queue = new Map<Job, number>();

  constructor(
    private readonly clock: Clock,
    private readonly slowdownAt: (atMs: number) => number,
    /** The end of the pause that it is in at a time, or else that time. */
    readonly resumeAt = (atMs: number): number => atMs,
  ) {}

  /** Jobs that wait or run. */
  get size(): number {
    return this.#queue.size + this.#workers.filter(({ busy }) => busy).length;
  }

  add(job: Job): void {
    this.#queue.set(job, this.clock.now());
    const idle = this.#workers.find(({ busy }) => !busy);
    if (idle) this.#next(idle);
  }

  /** For a job whose client has gone. If it has begun, it still runs to its end. */
  drop(job: Job): void {
    this.#queue.delete(job);
  }

  /** When a job added now would end, if the present speed held. */
  finishTime(workMs: number): number {
    const nowMs = this.clock.now();
    const slowdown = this.slowdownAt(nowMs);
    const free = this.#workers.map(({ freeAtMs }) => Math.max(freeAtMs, this.resumeAt(nowMs)));
    for (const job of this.#queue.keys()) {
      const firstMs = Math.min(...free);
      free[free.indexOf(firstMs)] = firstMs + job.workMs * slowdown;
    }
    return Math.min(...free) + workMs * slowdown;
  }

  #next(worker: Worker): void {
    const [first] = this.#queue;
    worker.busy = first !== undefined;
    if (!first) return;
    const [job, cameMs] = first;
    this.#queue.delete(job);
    // From the planned end of the last job, so that a late timer costs no capacity.
    const beginMs = this.resumeAt(Math.max(worker.freeAtMs, cameMs));
    worker.freeAtMs = this.resumeAt(beginMs + job.workMs * this.slowdownAt(beginMs));
    this.clock.after(worker.freeAtMs - this.clock.now(), () => {
      this.#next(worker);
      job.done();
    });
  }
}
