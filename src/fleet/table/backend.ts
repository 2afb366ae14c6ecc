import type { Health } from '../../checks/streak.js';
import { Conduct } from '../estimates/conduct.js';
import { Experience } from '../estimates/experience.js';
import type { PickContext, Stamp } from '../estimates/pick-context.js';
import type { Norms } from '../estimates/norms.js';
import { ReportedQueue, withoutStreams } from '../estimates/reported-queue.js';
import type { LoadReport, Reading } from '../estimates/report.js';
import { MeanDeviation } from '../estimates/mean-deviation.js';
import { Workload } from '../estimates/workload.js';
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
export interface Standing {
  /** What the active check says; nothing if the upstream has none. */
  readonly check: Health | undefined;
  readonly ejected: boolean;
  /** An operator has taken it out. */
  readonly drained: boolean;
  /** How its last load poll went. `silent` is a time-out or a cut body. */
  readonly poll: 'answered' | 'silent' | 'refused';
}

export const UNCHECKED: Standing = {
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

/** All that is known of one address. It lives for as long as the address stays in the set. */
export class Backend {
  /** Why it is in its state. */
  reason: string | undefined;
  /** The reason last given for each part of its standing, whether or not its state changed. */
  readonly causes: Partial<Record<keyof Standing, string>> = {};
  lastFailure: string | undefined;
  /** When it was added, or last became available again. */
  availableSinceMs = -Infinity;
  report: LoadReport | undefined;
  readonly workload: Workload;
  readonly experience: Experience;
  readonly conduct: Conduct;
  readonly queue: ReportedQueue;
  readonly deviation = new MeanDeviation();
  /** Work and streams together. */
  inFlight = 0;
  requests = 0;
  failures = 0;
  /** Of its requests, those that it handed back. */
  declines = 0;
  /** And those that got a copy elsewhere, since it seemed stuck. */
  hedges = 0;

  constructor(
    public endpoint: Endpoint,
    public standing: Standing,
    norms: Norms,
  ) {
    this.workload = new Workload(norms.streams, () => norms.consensus.latencyMs);
    this.conduct = new Conduct(norms.consensus);
    this.experience = new Experience(norms, this.workload);
    this.queue = new ReportedQueue(norms, this.conduct);
  }

  /** `answering`: our requests that the backend no longer counted, such as the one that brought this. */
  takeReport({ value, queue }: Reading, now: Stamp, refreshMs: number, answering: number): void {
    this.report = { value, queue, atMs: now.nowMs, refreshMs };
    if (!queue) return this.deviation.add(value);
    // It may not yet have told all of our streams from work.
    const streams = Math.min(this.workload.streams(now.nowMs), queue.streams ?? Infinity);
    const reading = queue.streams === undefined ? withoutStreams(queue, streams) : queue;
    this.conduct.reported(reading.serviceMs);
    this.queue.update(reading, Math.max(0, this.inFlight - streams - answering), streams, now);
  }

  /** Our own that count against a new one: a request queues behind work, but streams spread by number. */
  ahead({ nowMs, forStream }: PickContext): number {
    return forStream ? this.inFlight : this.workload.working(nowMs);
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
