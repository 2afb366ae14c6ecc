// What a backend reports of its load, which is all that shows what the other callers send.
import { ageOf, outsideMargin, logRatio, type Baseline, type Stamp } from './latency.js';
import { crowding } from './streams.js';
import { TUNING } from './tuning.js';

/** The queue figures that only a Plimsoll inbound entry reports. */
export interface QueueReading {
  /** Requests in flight from all callers, not counting streams. */
  readonly inFlight: number;
  /** Open streams. An older sidecar omits this, and counts its streams in `inFlight`. */
  readonly streams?: number | undefined;
  /** 0 until it has served a request. */
  readonly serviceMs: number;
  /** The latency that it expects for a new request. Only a sidecar that can decline reports it. */
  readonly waitMs?: number | undefined;
  /**
   * Only with `streams: work`: the part of `waitMs` spent behind other requests, and how fast the
   * server reads a prompt.
   */
  readonly backlogMs?: number | undefined;
  readonly msPerKib?: number | undefined;
}

/** What a backend says of its load. */
export interface LoadReading {
  readonly value: number;
  readonly queue?: QueueReading | undefined;
}

export interface LoadReport extends LoadReading {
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
export interface OwnRequests {
  readonly working: number;
  readonly streams: number;
}

/** A backend's load, over its recent reports. */
export class ReportedLoad {
  /** 0 until it has reported one. */
  serviceMs = 0;
  /** Other callers' requests in flight, not counting streams. */
  others = 0;
  otherStreams = 0;
  /** The running mean absolute deviation of the reported number. */
  deviation = 0;
  #mean: number | undefined;
  /** When `serviceMs` last changed. */
  #measured: Stamp = { nowMs: 0, round: 0 };

  constructor(private readonly baseline: Baseline) {}

  update({ value, queue }: LoadReading, own: OwnRequests, now: Stamp): void {
    const delta = value - (this.#mean ??= value);
    this.#mean += TUNING.gain * delta;
    this.deviation += TUNING.gain * (Math.abs(delta) - this.deviation);
    if (!queue) return;

    this.others = Math.max(0, queue.inFlight - own.working - miscountedStreams(queue, own));
    this.otherStreams = Math.max(0, (queue.streams ?? 0) - own.streams);
    const serviceMs = serviceMsOf(queue, own);
    if (serviceMs !== this.serviceMs) this.#measured = now;
    this.serviceMs = serviceMs;
    this.baseline.reportedMs ||= serviceMs;
  }

  /**
   * The log ratio of the reported service time to the fleet's. It fades while the figure stays the
   * same, since only a request can update it. A backend that is quicker than the median gets no
   * credit: a mean does not show how many of its responses were empty.
   */
  slowness(now: Stamp): number {
    const { baseline } = this;
    if (this.serviceMs <= baseline.reportedMs) return 0;
    const freshness = Math.exp(
      -ageOf(this.#measured, now, baseline.reportedMs) / TUNING.shortMemory,
    );
    return outsideMargin(
      freshness * logRatio(this.serviceMs, baseline.reportedMs),
      TUNING.leastSlowness,
    );
  }
}

/** How many of our streams an older sidecar has counted as queued requests. */
function miscountedStreams({ streams }: QueueReading, own: OwnRequests): number {
  return streams === undefined ? own.streams : 0;
}

/**
 * Corrects an older sidecar's service time. It has put part of each latency down to queueing behind
 * our streams, and so reports too short a time.
 */
function serviceMsOf(queue: QueueReading, own: OwnRequests): number {
  const { serviceMs, inFlight } = queue;
  return (
    serviceMs *
    (crowding(inFlight) / crowding(Math.max(0, inFlight - miscountedStreams(queue, own))))
  );
}
