import type { Health } from '../../checks/streak.js';
import { Baseline, ServiceTime, type Stamp } from '../estimates/latency.js';
import { ReportedLoad, type LoadReport, type LoadReading } from '../estimates/queue.js';
import { StreamKinds, Workload, type TrackedRequest } from '../estimates/streams.js';
import { failureOf, type Outcome } from '../outliers/outcome.js';
import { PeerStats, ResponseStats } from '../outliers/throttle.js';
import type { Address } from '../../wire/net/address.js';

/** A backend as discovery describes it. */
export interface Endpoint {
  readonly address: Address;
  readonly weight: number;
  /** Used only when no other is available. */
  readonly backup?: boolean;
  readonly down?: boolean;
  readonly drain?: boolean;
  readonly maxInFlight?: number | undefined;
  /** The DNS name that gave it, with its search domain. */
  readonly fullName?: string | undefined;
  readonly pod?: string | undefined;
  readonly uid?: string | undefined;
  readonly zone?: string | undefined;
  readonly node?: string | undefined;
}

/** What decides whether a backend is offered to the policy. Change it through `Upstream.update`. */
export interface BackendFlags {
  /** What the active check says; nothing if the upstream has none. */
  readonly check: Health | undefined;
  readonly ejected: boolean;
  /** An operator has taken it out. */
  readonly drained: boolean;
  /** How its last load poll went. `silent` is a time-out or a cut body. */
  readonly poll: 'answered' | 'silent' | 'refused';
}

export const UNCHECKED: BackendFlags = {
  check: undefined,
  ejected: false,
  drained: false,
  poll: 'answered',
};

export const BACKEND_STATES = [
  'unknown',
  'healthy',
  'unhealthy',
  'ejected',
  'draining',
  'down',
] as const;
export type BackendState = (typeof BACKEND_STATES)[number];

/** What the backends of one fleet are compared with. */
export class FleetStats {
  readonly baseline = new Baseline();
  readonly peers = new PeerStats();
  readonly streams = new StreamKinds();

  update(sampled: readonly Backend[]): void {
    this.baseline.update(
      sampled.map(({ service }) => service),
      sampled.map(({ reported }) => reported.serviceMs),
    );
    this.peers.update(sampled.map(({ responses }) => responses));
  }
}

/** All that is known of one address. It lives for as long as the address stays in the set. */
export class Backend {
  /** Why it is in its state. */
  reason: string | undefined;
  /** The reason last given for each part of its standing, whether or not its state changed. */
  readonly causes: Partial<Record<keyof BackendFlags, string>> = {};
  lastFailure: string | undefined;
  /** When it was added, or last became available again. */
  availableSinceMs = -Infinity;
  report: LoadReport | undefined;
  readonly workload: Workload;
  readonly service: ServiceTime;
  readonly reported: ReportedLoad;
  readonly responses: ResponseStats;
  /** For display: a running mean of the time to an answer's head. */
  latencyMs: number | undefined;
  /** Its current weight in smooth weighted round-robin. */
  credit = 0;
  pickedInRound = -Infinity;
  /** Work and streams together. */
  inFlight = 0;
  /** Our prompts whose responses have not begun, each counted as its size over the mean size. */
  pendingPrompts = 0;
  requests = 0;
  failures = 0;
  /** The requests that it declined. */
  declines = 0;
  /** The requests that were hedged to another backend, since this one seemed stuck. */
  hedges = 0;
  /** The longest wait of a request that was not served, since the last one that was. */
  #unservedWaitMs = 0;

  constructor(
    public endpoint: Endpoint,
    public standing: BackendFlags,
    { baseline, peers, streams }: FleetStats,
  ) {
    this.workload = new Workload(streams, () => peers.latencyMs);
    this.service = new ServiceTime(baseline);
    this.reported = new ReportedLoad(baseline);
    this.responses = new ResponseStats(peers);
  }

  /** Adds what one request has shown of it. */
  learn(tracked: TrackedRequest, outcome: Outcome, now: Stamp): void {
    const isWork = this.responses.isWork(outcome, failureOf(outcome));
    this.service.learn(tracked, isWork, now);
    this.responses.add(outcome, tracked);

    const { latencyMs } = tracked;
    if (latencyMs === undefined) return;
    if (isWork) this.latencyMs = 0.8 * (this.latencyMs ?? latencyMs) + 0.2 * latencyMs;
    if (isWork || !tracked.overtaken)
      this.#unservedWaitMs = isWork ? 0 : Math.max(this.#unservedWaitMs, latencyMs);
  }

  /** For display: the longest that a request has waited, of those that came after the last one served. */
  stalledMs(nowMs: number): number {
    return Math.max(this.#unservedWaitMs, this.workload.longestWaitMs(nowMs));
  }

  /**
   * Stores a load report. `answering` is how many of our open requests the backend no longer
   * counted, such as the one whose response carried the report.
   */
  takeReport(reading: LoadReading, now: Stamp, refreshMs: number, answering: number): void {
    const { value, queue } = reading;
    this.report = { value, queue, atMs: now.nowMs, refreshMs };
    // The backend may not yet have classified all of our streams as such.
    const streams = Math.min(this.workload.streams(now.nowMs), queue?.streams ?? Infinity);
    const working = Math.max(0, this.inFlight - streams - answering);
    this.reported.update(reading, { working, streams }, now);
    if (queue) this.responses.reported(this.reported.serviceMs);
  }

  /**
   * How many of our open requests count against a new one. A request queues only behind work, but
   * streams are spread by the number of all that are open.
   */
  ahead({ nowMs, forStream }: { nowMs: number; forStream: boolean }): number {
    const countsStreams = forStream || this.report?.queue?.backlogMs !== undefined;
    return countsStreams ? this.inFlight : this.workload.working(nowMs);
  }

  get address(): Address {
    return this.endpoint.address;
  }

  /** Whether it is wanted for new work. That is apart from whether it is healthy. */
  get enabled(): boolean {
    return !(this.endpoint.down ?? false) && !this.endpoint.drain && !this.standing.drained;
  }

  get full(): boolean {
    return this.inFlight >= (this.endpoint.maxInFlight ?? Infinity);
  }

  get state(): BackendState {
    if (!this.enabled) return this.endpoint.down ? 'down' : 'draining';
    const { check, ejected, poll } = this.standing;
    if (ejected && check !== 'unhealthy') return 'ejected';
    return check ?? (poll === 'refused' ? 'unknown' : 'healthy');
  }
}
