import type { Metrics } from '../../fleet/load/orca.js';
import {
  BACKLOG_MS,
  IN_FLIGHT,
  MS_PER_KIB,
  SERVICE_MS,
  STREAMS,
  WAIT_MS,
} from '../../fleet/load/reader.js';
import { messageOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';
import { singleFlight } from '../../support/single-flight.js';
import type { Meter } from './meter.js';
import type { Signal } from './signals/signal.js';

/** However many callers poll, a signal is read at most this often. */
const FRESH_MS = 200;
/** A response carries no reading older than this, since the caller would take it for fresh. */
const MAX_AGE_MS = 1000;
/** Envoy and gRPC ignore a report whose rate or utilisation is zero. */
const MIN_METRIC = 0.001;

export interface Report {
  /** The bare number. */
  readonly load: number;
  readonly metrics: Metrics;
  /** From 1 for idle toward 0. */
  readonly headroom: number;
  /** When a signal's reading began. */
  readonly atMs?: number;
}

/** Says what this pod's load is. */
export interface Reporter {
  /** Rejects if it cannot tell just now. */
  current(): Promise<Report>;
  /** What is known without waiting, for an answer. `answering` of the requests in flight are left out. */
  forAnswer(answering: number): Report | undefined;
  /** It changes with every request, so a Plimsoll should not cache it. */
  readonly live: boolean;
}

function ratesOf(meters: readonly Meter[]): { inFlight: number; perSecond: number } {
  const rates = { inFlight: 0, perSecond: 0 };
  for (const meter of meters) {
    const { inFlight, perSecond } = meter.averages();
    rates.inFlight += inFlight;
    rates.perSecond += perSecond;
  }
  return rates;
}

/**
 * Reports the requests in flight through these inbound entries. Only an entry's own report sets
 * `statesWait`, which tells callers that it can decline.
 */
export function requestReporter(meters: readonly Meter[], statesWait = false): Reporter {
  const report = (answering: number): Report => {
    const queues = meters.map((meter) => meter.queue(answering));
    const load = queues.reduce((sum, { inFlight }) => sum + inFlight, 0);
    const rates = ratesOf(meters);
    // Envoy weighs by rate over utilisation, which by Little's law is then one over the latency.
    const metrics = new Map<string, number>()
      .set('application_utilization', Math.max(rates.inFlight, MIN_METRIC))
      .set('rps_fractional', Math.max(rates.perSecond, MIN_METRIC));
    // Several ports have no one service time.
    const only = queues.length === 1 && queues[0];
    if (only)
      metrics
        .set(IN_FLIGHT, only.inFlight)
        .set(STREAMS, only.streams)
        .set(SERVICE_MS, only.serviceMs);
    if (only && statesWait) metrics.set(WAIT_MS, only.waitMs);
    if (only && only.backlogMs !== undefined)
      metrics.set(BACKLOG_MS, only.backlogMs).set(MS_PER_KIB, only.msPerKib ?? 0);
    return { load, metrics, headroom: 1 / (1 + rates.inFlight) };
  };
  return { live: true, current: () => Promise.resolve(report(0)), forAnswer: report };
}

/** A signal of the whole pod. The meters, if there are any, add the rate that Envoy needs. */
export function signalReporter(
  signal: Signal,
  meters: readonly Meter[],
  { clock, log }: Runtime,
): Reporter {
  let latest: Report | undefined;
  let readAtMs = 0;
  let problem: string | undefined;
  const read = async (): Promise<Report> => {
    try {
      const atMs = clock.now();
      const load = await signal.read();
      const metrics = new Map([['application_utilization', Math.max(load, MIN_METRIC)]]);
      if (meters.length > 0)
        metrics.set('rps_fractional', Math.max(ratesOf(meters).perSecond, MIN_METRIC));
      problem = undefined;
      readAtMs = clock.now();
      return (latest = {
        load,
        atMs,
        metrics,
        headroom: signal.isShare ? Math.max(0, 1 - load) : 1 / (1 + load),
      });
    } catch (error) {
      if (messageOf(error) !== problem)
        log.warn({ reason: messageOf(error) }, 'cannot measure the load');
      problem = messageOf(error);
      latest = undefined;
      throw error;
    }
  };
  const current = singleFlight(read, FRESH_MS, clock);
  return {
    live: false,
    current,
    forAnswer() {
      // An answer never waits for a reading; it starts the one that later answers will carry.
      current().catch(() => undefined);
      return clock.now() - readAtMs <= MAX_AGE_MS ? latest : undefined;
    },
  };
}
