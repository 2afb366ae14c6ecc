import type { LoadConfig } from '../../config/schema/upstream.js';
import { jitter, type Timer } from '../../support/clock.js';
import { RateLimitedQueue } from '../../support/rate-limited-queue.js';
import type { Runtime } from '../../support/runtime.js';
import type { Backend } from '../table/backend.js';
import type { Upstream } from '../table/upstream.js';
import { LONGEST_WAIT_MS, type PollResult } from './answer.js';
import type { LoadReading } from '../estimates/queue.js';
import type { LoadSource } from './source.js';

const JITTER = 0.1;
const UNKNOWN_INTERVAL_MS = 30_000;
const UNPOLLED_REFRESH_MS = 1000;
const MAX_BACK_OFF_MS = 10_000;
/** With no request for this long, an upstream is idle, and polling is suspended where it can be. */
const IDLE_AFTER_MS = 30_000;
/** The poll interval of an idle upstream's backends whose polling cannot be suspended. */
const IDLE_INTERVAL_MS = 5000;
/** The `refreshMs` of a suspended backend's report. It never expires, as no newer one is coming. */
const HELD = Infinity;
/** Between polls that are further apart, as in a large fleet, no connection is kept. */
const KEEP_CONNECTION_MS = 10_000;

/** Why an idle upstream may still need polls. */
export interface IdleNeeds {
  /** Its policy cannot place a request without fresh reports. */
  readonly needsReports: boolean;
  /** How long a connection is kept. Only a poll shows that the pod at its other end is lost. */
  readonly keepAliveMs: number;
}

interface Schedule {
  readonly backend: Backend;
  readonly source: LoadSource;
  readonly start: () => void;
  /** Set while the next poll is not yet due. */
  timer?: Timer | undefined;
  /** When the next poll would be due if the upstream were busy. */
  earliestMs: number;
  /** Throttled polls in a row. */
  throttled: number;
  last?: PollResult;
  /** When a response last brought a report. */
  inBandAtMs?: number;
  /** The backend's requests as last seen, and when it was last seen to be in use. */
  requests: number;
  usedAtMs: number;
}

/**
 * Keeps the load reports of one upstream fresh, in the background, while it is in use. A suspended
 * backend is not polled, and keeps its last report for the request that resumes polling.
 */
export class LoadPoller {
  /** Polls so far, by result. */
  readonly counts = { number: 0, throttled: 0, unanswered: 0, unknown: 0 };
  readonly #schedules = new Map<Backend, Schedule>();
  readonly #running = new Set<Promise<void>>();
  /** The schedules that have no poll planned. */
  readonly #suspended = new Set<Schedule>();
  readonly #rateGate: RateLimitedQueue;
  readonly #unfollow: () => void;
  #awakeUntilMs = -Infinity;

  constructor(
    private readonly upstream: Upstream,
    private readonly config: Pick<LoadConfig, 'interval' | 'budget'>,
    private readonly sourceOf: (backend: Backend) => LoadSource,
    private readonly runtime: Runtime,
    private readonly idleNeeds: () => IdleNeeds = () => ({ needsReports: false, keepAliveMs: 0 }),
  ) {
    this.#rateGate = new RateLimitedQueue(config.budget, runtime.clock);
    this.keepAwake();
    this.#unfollow = upstream.follow(
      (backend) => this.#add(backend),
      (backend) => this.#remove(backend),
    );
  }

  /** Resolves when the polls now under way have answered or timed out. */
  async settled(): Promise<void> {
    await Promise.all(this.#running);
  }

  /** Keeps every backend polled for this long, for something that reads the results. */
  keepAwake(forMs = IDLE_AFTER_MS): void {
    this.#awakeUntilMs = Math.max(this.#awakeUntilMs, this.runtime.clock.now() + forMs);
    // Each was due for a poll when it was suspended.
    for (const { start } of this.#suspended) this.#rateGate.add(start);
    this.#suspended.clear();
  }

  /**
   * Calls `keepAwake`, and resolves when the suspended backends have been polled, within the
   * budget.
   */
  async refresh(): Promise<void> {
    const wasSuspended = this.#suspended.size > 0;
    this.keepAwake();
    if (wasSuspended) await this.settled();
  }

  /** Why the backend's last poll brought no number, unless it simply went unanswered. */
  problemOf(backend: Backend): string | undefined {
    const last = this.#schedules.get(backend)?.last;
    if (last?.kind === 'throttled') return 'it asks to be polled less often';
    return last?.kind === 'unknown' ? last.reason : undefined;
  }

  /** Takes a report that came with the answer to one of our requests. */
  hear(backend: Backend, reading: LoadReading): void {
    const schedule = this.#schedules.get(backend);
    if (!schedule) return;
    schedule.inBandAtMs = this.runtime.clock.now();
    // Where polls bring nothing, only our next request can refresh it, and that may be a while.
    const refreshMs = Math.max(
      this.#intervalMs,
      schedule.last?.kind === 'number' ? 0 : UNPOLLED_REFRESH_MS,
    );
    this.upstream.report(backend, reading, refreshMs, 1);
    // It stands in for a poll, which may now be skipped.
    if (backend.standing.poll !== 'answered')
      this.upstream.update(backend, { poll: 'answered' }, 'it reports its load');
  }

  stop(): void {
    this.#unfollow();
    for (const backend of this.#schedules.keys()) this.#remove(backend);
  }

  #add(backend: Backend): void {
    const schedule: Schedule = {
      backend,
      source: this.sourceOf(backend),
      earliestMs: 0,
      throttled: 0,
      requests: 0,
      usedAtMs: -Infinity,
      start: () => {
        const poll = schedule.source.poll().then((result) => {
          this.#running.delete(poll);
          if (!this.#schedules.has(backend)) return;
          if (result) this.#record(schedule, result);
          else this.#plan(schedule, jitter(this.#intervalMs, JITTER, this.runtime.random));
        });
        this.#running.add(poll);
      },
    };
    this.#schedules.set(backend, schedule);
    if (this.#maySuspend(schedule)) this.#suspend(schedule);
    else this.#rateGate.add(schedule.start);
  }

  #remove(backend: Backend): void {
    const schedule = this.#schedules.get(backend);
    if (!schedule) return;
    this.#schedules.delete(backend);
    this.#suspended.delete(schedule);
    this.#rateGate.remove(schedule.start);
    dropHeldReport(backend);
    schedule.timer?.cancel();
    schedule.source.close();
  }

  #record(schedule: Schedule, result: PollResult): void {
    const { backend } = schedule;
    const now = this.runtime.clock.now();
    this.counts[result.kind]++;
    this.#logChange(schedule, result);
    schedule.last = result;
    schedule.throttled = result.kind === 'throttled' ? schedule.throttled + 1 : 0;

    let delayMs = this.#delayAfter(result, schedule.throttled);
    schedule.earliestMs = now + delayMs;
    if (this.#isIdle) {
      delayMs = Math.max(delayMs, jitter(IDLE_INTERVAL_MS, JITTER, this.runtime.random));
      this.upstream.onNextLease = this.#wake;
    }
    this.#plan(schedule, delayMs);
    if (delayMs > KEEP_CONNECTION_MS) schedule.source.rest?.();

    const refreshMs = Math.max(delayMs, this.#intervalMs);
    if ('reading' in result && result.reading)
      this.upstream.report(backend, result.reading, refreshMs);
    else if (result.kind === 'unknown' && schedule.inBandAtMs === undefined)
      backend.report = undefined;
    else if (result.kind === 'throttled') backend.report &&= { ...backend.report, refreshMs };
    else dropHeldReport(backend);
    if (result.kind !== 'unanswered') {
      this.upstream.update(backend, { poll: 'answered' }, 'it answers load polls');
    } else {
      const poll = result.refused ? 'refused' : 'silent';
      this.upstream.update(backend, { poll }, `load poll: ${result.reason}`);
    }
  }

  get #isIdle(): boolean {
    return this.runtime.clock.now() - this.upstream.lastLeaseAtMs > IDLE_AFTER_MS;
  }

  #maySuspend(schedule: Schedule): boolean {
    const { backend } = schedule;
    const now = this.runtime.clock.now();
    if (backend.inFlight > 0 || backend.requests !== schedule.requests) schedule.usedAtMs = now;
    schedule.requests = backend.requests;
    if (!this.#isIdle || now < this.#awakeUntilMs) return false;
    // Only a poll can bring back one that polls have ranked behind the others.
    if (backend.standing.poll !== 'answered') return false;
    const { needsReports, keepAliveMs } = this.idleNeeds();
    // Use is only sampled here, so a request may have ended up to one idle interval after
    // `usedAtMs`.
    return !needsReports && now - schedule.usedAtMs > keepAliveMs + IDLE_INTERVAL_MS;
  }

  #suspend(schedule: Schedule): void {
    const { backend, last } = schedule;
    this.#suspended.add(schedule);
    this.upstream.onNextLease = this.#wake;
    schedule.source.rest?.();
    if (last?.kind === 'number') backend.report &&= { ...backend.report, refreshMs: HELD };
  }

  /** The configured interval, stretched so that the whole fleet fits the budget. */
  get #intervalMs(): number {
    return Math.max(this.config.interval, (1000 * this.#schedules.size) / this.config.budget);
  }

  #delayAfter(result: PollResult, throttled: number): number {
    const { random } = this.runtime;
    const interval = this.#intervalMs;
    // A wait that the backend asked for may only be lengthened.
    const atLeast = (ms: number, asked = 0): number =>
      Math.max(jitter(Math.max(ms, interval), JITTER, random), asked * (1 + JITTER * random()));
    switch (result.kind) {
      case 'number':
        return Math.min(atLeast(interval, result.freshForMs), Math.max(LONGEST_WAIT_MS, interval));
      case 'throttled':
        return atLeast(Math.min(interval * 2 ** throttled, MAX_BACK_OFF_MS), result.retryAfterMs);
      case 'unanswered':
        return atLeast(interval);
      case 'unknown':
        return atLeast(UNKNOWN_INTERVAL_MS);
    }
  }

  #plan(schedule: Schedule, delayMs: number): void {
    this.#suspended.delete(schedule);
    schedule.timer?.cancel();
    schedule.timer = this.runtime.clock.after(delayMs, () => {
      schedule.timer = undefined;
      const sinceInBandMs = this.runtime.clock.now() - (schedule.inBandAtMs ?? -Infinity);
      // A response has just told us what this poll would.
      const interval = this.#intervalMs;
      if (sinceInBandMs < interval / 2) this.#plan(schedule, interval - sinceInBandMs);
      else if (this.#maySuspend(schedule)) this.#suspend(schedule);
      else this.#rateGate.add(schedule.start);
    });
  }

  /**
   * Resumes polling. It uses timers, so that the request that triggers it is sent before the polls.
   */
  readonly #wake = (): void => {
    const now = this.runtime.clock.now();
    for (const schedule of this.#schedules.values()) {
      if (schedule.timer || this.#suspended.has(schedule))
        this.#plan(schedule, Math.max(0, schedule.earliestMs - now));
    }
  };

  #logChange(schedule: Schedule, result: PollResult): void {
    if (result.kind === schedule.last?.kind) return;
    const where = { upstream: this.upstream.name, backend: schedule.backend.address.text };
    // A busy backend may miss polls often; one that does not report is worth a line.
    const level = result.kind === 'unknown' ? 'info' : 'debug';
    this.runtime.log[level]({ ...where, ...result }, `load poll: ${result.kind}`);
  }
}

function dropHeldReport(backend: Backend): void {
  if (backend.report?.refreshMs === HELD) backend.report = undefined;
}
