import type { LoadReading } from '../../src/fleet/estimates/queue.js';
import { orcaText, TEXT_FIELD } from '../../src/fleet/load/orca.js';
import { requestReporter, type Reporter } from '../../src/pod/report/reporter.js';
import type { Fields } from '../../src/wire/http/fields.js';
import { tcpAddress } from '../../src/wire/net/address.js';
import { Meter } from '../../src/pod/report/meter.js';
import { RateLimit } from '../../src/pod/report/rate-limit.js';
import type { Clock } from '../../src/support/clock.js';
import type { Lease } from '../../src/fleet/table/lease.js';

export type StreamKind = 'events' | 'downloads' | 'long polls';

export interface Job {
  readonly path: string;
  /** What a sound pod answers. */
  readonly status: number;
  /** 0 for one that is answered at once, and takes no worker. */
  readonly workMs: number;
  /** Set when its client has given up; it is then dropped from the queue. */
  abandoned?: true;
}

/** What is wrong with a pod at the moment. */
export interface Condition {
  readonly slowdown?: number;
  /** Nothing finishes, and no poll is answered. */
  readonly frozen?: boolean;
  /** It is only the app that is frozen, and an inbound entry goes on. */
  readonly appOnly?: boolean;
  /** The share of requests that fail at once… */
  readonly errors?: number;
  /** …with this status, or else 500. */
  readonly status?: number;
  /** Direct traffic, as a share of its capacity. */
  readonly hidden?: number;
}

/** A CPU limit. The pod runs at full speed until the quota of a period is spent, and then stops until the next. */
export class Quota {
  static readonly PERIOD_MS = 100;
  #usedMs = 0;

  constructor(
    private readonly cores: number,
    private periodEndsAtMs: number,
  ) {}

  /** How long this much work takes from now, if the limit is so many times lower. */
  spend(workMs: number, slowdown: number, nowMs: number): number {
    const quotaMs = (this.cores * Quota.PERIOD_MS) / slowdown;
    for (let [atMs, leftMs] = [nowMs, workMs]; ; atMs = this.periodEndsAtMs) {
      for (; this.periodEndsAtMs <= atMs; this.periodEndsAtMs += Quota.PERIOD_MS) this.#usedMs = 0;
      const runMs = Math.max(
        0,
        Math.min(leftMs, quotaMs - this.#usedMs, this.periodEndsAtMs - atMs),
      );
      this.#usedMs += runMs;
      if ((leftMs -= runMs) === 0) return atMs + runMs - nowMs;
    }
  }
}

/** A backend with workers and a queue, behind the real meter of an `inbound` entry. */
export class Pod {
  condition: Condition = {};
  streams = 0;
  served = 0;
  readonly rateLimit: RateLimit;
  readonly #meter: Meter;
  readonly #reporter: Reporter;
  readonly #queue: (() => void)[] = [];
  readonly #thawed: (() => void)[] = [];
  readonly #samples: number[] = [];
  #busy = 0;

  constructor(
    readonly workers: number,
    private readonly clock: Clock,
    private readonly quota?: Quota,
  ) {
    this.#meter = new Meter(tcpAddress('app', 0), clock);
    this.#reporter = requestReporter([this.#meter], true);
    this.rateLimit = new RateLimit(10, clock);
    const sample = (): void => {
      if (this.#samples.push(this.inFlight) > 50) this.#samples.shift();
      clock.after(100, sample);
    };
    sample();
  }

  get inFlight(): number {
    return this.#busy + this.#queue.length;
  }

  /** The mean of the last five seconds. */
  get average(): number {
    return this.#samples.reduce((sum, count) => sum + count, 0) / this.#samples.length;
  }

  reading(): LoadReading {
    const queue = this.#meter.queue();
    return { value: queue.inFlight, queue };
  }

  /** As an inbound entry puts it on an answer. */
  report(): Fields {
    const report = this.#reporter.forAnswer(0);
    return report ? [TEXT_FIELD, orcaText(report.metrics)] : [];
  }

  /** Whether a poll gets no answer. */
  isMute(hasInbound: boolean): boolean {
    const { frozen = false, appOnly } = this.condition;
    return frozen && !(appOnly && hasInbound);
  }

  declines(acceptedMs: number): boolean {
    return !this.isMute(true) && this.#meter.isTooBusy(acceptedMs);
  }

  become(condition: Condition): void {
    this.condition = condition;
    if (!condition.frozen) for (const finish of this.#thawed.splice(0)) finish();
  }

  serve(job: Job, onDone: () => void): void {
    const lease = this.#lease(job.path);
    this.served++;
    const finish = (): void => {
      if (this.condition.frozen) return void this.#thawed.push(finish);
      if (!job.abandoned) lease.answered(job.status);
      lease.release();
      onDone();
      this.#busy--;
      this.#work();
    };
    this.#queue.push(() => this.clock.after(job.abandoned ? 0 : this.#timeFor(job), finish));
    this.#work();
  }

  #timeFor({ workMs }: Job): number {
    const { slowdown = 1 } = this.condition;
    return this.quota?.spend(workMs, slowdown, this.clock.now()) ?? workMs * slowdown;
  }

  turnAway(status: number, delayMs: number, onDone: () => void): void {
    const lease = this.#lease('/');
    const finish = (): void => {
      if (this.condition.frozen) return void this.#thawed.push(finish);
      lease.answered(status);
      lease.release();
      onDone();
    };
    this.clock.after(delayMs, finish);
  }

  /** Keeps a stream open, and gives what ends it. */
  hold(kind: StreamKind): (answers: boolean) => void {
    const lease = this.#lease('/watch');
    this.streams++;
    if (kind !== 'long polls') lease.answered(200);
    if (kind === 'events') lease.streams();
    let isOpen = true;
    return (answers) => {
      if (isOpen) this.streams--;
      isOpen = false;
      if (answers) lease.answered(200);
      lease.release();
    };
  }

  #lease(target: string): Lease {
    const lease = this.#meter.lease({ method: 'GET', target });
    lease.sent();
    return lease;
  }

  #work(): void {
    if (this.#busy >= this.workers || this.#queue.length === 0) return;
    this.#busy++;
    this.#queue.shift()?.();
  }
}
