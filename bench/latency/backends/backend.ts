import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Clock } from '../../../src/support/clock.js';
import type { Reports } from '../fleet.js';
import { WORK_MS, WORKERS } from '../scenarios.js';
import { TimeAverage } from './average.js';
import { Workers } from './workers.js';

const NUMBER_WINDOW_MS = 5000;

export function workOf(request: IncomingMessage): number {
  return Number(request.headers['x-work-ms']);
}

export interface Habits {
  readonly resumeAt?: ((atMs: number) => number) | undefined;
  /** It does the work of a caller that has gone, even if it had not begun. */
  readonly finishesAll?: boolean;
}

export class Backend {
  readonly workers: Workers;
  readonly #requests: TimeAverage;

  constructor(
    private readonly clock: Clock,
    private readonly reports: Reports,
    private readonly slowdownAt: (atMs: number) => number,
    readonly refuses: boolean,
    private readonly habits: Habits = {},
  ) {
    this.workers = new Workers(clock, slowdownAt, habits.resumeAt);
    this.#requests = new TimeAverage(clock, NUMBER_WINDOW_MS);
  }

  serve(request: IncomingMessage, response: ServerResponse): void {
    if (request.url === '/work' && this.refuses) {
      if (this.reports === 'orca') response.setHeader('endpoint-load-metrics', this.#orca());
      response.writeHead(404, { 'content-length': 0 }).end();
    } else if (request.url === '/work') {
      this.#work(workOf(request), response);
    } else {
      const nowMs = this.clock.now();
      const pausedMs = this.workers.resumeAt(nowMs) - nowMs;
      if (pausedMs > 0) this.clock.after(pausedMs, () => this.#answerPoll(request, response));
      else this.#answerPoll(request, response);
    }
  }

  #answerPoll(request: IncomingMessage, response: ServerResponse): void {
    if (request.url === '/load_average/' && this.reports === 'number') {
      response.setHeader('cache-control', 'max-age=2').end(this.#requests.value.toFixed(3));
    } else {
      response.writeHead(404, { 'content-length': 0 }).end();
    }
  }

  #work(workMs: number, response: ServerResponse): void {
    const done = (): void => {
      this.#requests.set(this.workers.size);
      if (this.reports === 'orca') response.setHeader('endpoint-load-metrics', this.#orca());
      response.end('ok\n');
    };
    const job = { workMs, done };
    this.workers.add(job);
    this.#requests.set(this.workers.size);
    if (this.habits.finishesAll) return;
    response.on('close', () => {
      this.workers.drop(job);
      this.#requests.set(this.workers.size);
    });
  }

  /**
   * Envoy's weight is the rate over the utilisation. With the share of time that workers are busy,
   * that is capacity alone, blind to queues and to direct traffic. So this gives the true present
   * speed, and a utilisation that grows with the queue, on a curve tuned to these scenarios.
   */
  #orca(): string {
    const rate = (WORKERS * 1000) / (WORK_MS * this.slowdownAt(this.clock.now()));
    const utilization = (1 + this.workers.size / 16) ** 6;
    return `TEXT rps_fractional=${rate.toFixed(3)}, application_utilization=${utilization.toFixed(3)}`;
  }
}
