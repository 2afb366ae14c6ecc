// What a backend reports of its load, which is all that shows what the other callers send.
import { ageOf, beyond, logRatio, type Baseline, type Stamp } from './latency.js';
import { crowding } from './streams.js';
import { TUNING } from './tuning.js';

/** What only a Plimsoll in front of a backend can tell. */
export interface QueueReading {
  /** The requests of all callers that are work. */
  readonly inFlight: number;
  /** Open beside those. An older sidecar gives none, and counts them in `inFlight`. */
  readonly streams?: number | undefined;
  /** 0 until it has served a request. */
  readonly serviceMs: number;
  /** What it expects for a new request. Only a sidecar that can decline one states it. */
  readonly waitMs?: number | undefined;
  /** Only with `streams: work`: the part of that wait which other requests cause, and the server's speed. */
  readonly backlogMs?: number | undefined;
  readonly msPerKib?: number | undefined;
}

/** What a backend says of its load. */
export interface Reading {
  readonly value: number;
  readonly queue?: QueueReading | undefined;
}

export interface LoadReport extends Reading {
  readonly atMs: number;
  /** How long after `atMs` the next one is due. */
  readonly refreshMs: number;
}

/** A report lasts until three refreshes are missed. Jitter and the poll's own time may make one a third late. */
const REFRESHES_VALID = 3 + 1 / 3;

/** The reported load, while it is still valid. */
export function currentLoad(report: LoadReport | undefined, nowMs: number): number | undefined {
  const isValid = report && nowMs - report.atMs < REFRESHES_VALID * report.refreshMs;
  return isValid ? report.value : undefined;
}

/** How many of the requests that a report counts are ours. */
export interface Own {
  readonly working: number;
  readonly streams: number;
}

/** A backend's load, over its recent reports. */
export class ReportedLoad {
  /** 0 until it has reported one. */
  serviceMs = 0;
  /** The requests of other callers that are work. */
  others = 0;
  otherStreams = 0;
  /** How far its number usually strays from its mean. */
  deviation = 0;
  #mean: number | undefined;
  /** When `serviceMs` last changed. */
  #measured: Stamp = { nowMs: 0, round: 0 };

  constructor(private readonly baseline: Baseline) {}

  update({ value, queue }: Reading, own: Own, now: Stamp): void {
    const stray = value - (this.#mean ??= value);
    this.#mean += TUNING.gain * stray;
    this.deviation += TUNING.gain * (Math.abs(stray) - this.deviation);
    if (!queue) return;

    this.others = Math.max(0, queue.inFlight - own.working - uncounted(queue, own));
    this.otherStreams = Math.max(0, (queue.streams ?? 0) - own.streams);
    const serviceMs = serviceMsOf(queue, own);
    if (serviceMs !== this.serviceMs) this.#measured = now;
    this.serviceMs = serviceMs;
    this.baseline.reportedMs ||= serviceMs;
  }

  /**
   * The log ratio of its service time to the baseline. It fades while the figure stays the same, since only a request can
   * change that. A short time earns nothing: a mean does not show how many of the answers were empty.
   */
  slowness(now: Stamp): number {
    const { baseline } = this;
    if (this.serviceMs <= baseline.reportedMs) return 0;
    const freshness = Math.exp(
      -ageOf(this.#measured, now, baseline.reportedMs) / TUNING.shortMemory,
    );
    return beyond(freshness * logRatio(this.serviceMs, baseline.reportedMs), TUNING.leastSlowness);
  }
}

/** Our streams that an older sidecar takes for a queue. */
function uncounted({ streams }: QueueReading, own: Own): number {
  return streams === undefined ? own.streams : 0;
}

/** An older sidecar has put part of each latency down to those streams, and so reports too short a time. */
function serviceMsOf(queue: QueueReading, own: Own): number {
  const { serviceMs, inFlight } = queue;
  return serviceMs * (crowding(inFlight) / crowding(Math.max(0, inFlight - uncounted(queue, own))));
}
