import type { Fields } from '../../wire/http/fields.js';
import { readOrca, type Metrics } from './orca.js';
import type { LoadReading } from '../estimates/queue.js';

/** What Plimsoll's `inbound` adds to a report. */
export const IN_FLIGHT = 'named_metrics.plimsoll_in_flight';
export const STREAMS = 'named_metrics.plimsoll_streams';
export const SERVICE_MS = 'named_metrics.plimsoll_service_ms';
export const WAIT_MS = 'named_metrics.plimsoll_wait_ms';
export const BACKLOG_MS = 'named_metrics.plimsoll_backlog_ms';
export const MS_PER_KIB = 'named_metrics.plimsoll_ms_per_kib';

/** With `metric: auto`, the first of these that a report has is the load. */
const USUAL_METRICS = [
  IN_FLIGHT,
  'application_utilization',
  'cpu_utilization',
  'named_metrics.num_requests_waiting',
];

/** Finds an upstream's load in ORCA reports, and counts those that it has to ignore. */
export class ReportReader {
  ignored = 0;
  readonly #keys: readonly string[];

  constructor(readonly metric: string) {
    this.#keys = metric === 'auto' ? USUAL_METRICS : [metric, `named_metrics.${metric}`];
  }

  /** `bad`: malformed. `other`: well formed, but without the metric. Nothing: there is no report. */
  read(fields: Fields): LoadReading | 'bad' | 'other' | undefined {
    const metrics = readOrca(fields);
    if (metrics === undefined) return undefined;
    const reading = metrics === 'bad' ? metrics : this.#readingOf(metrics);
    if (typeof reading === 'string') this.ignored++;
    return reading;
  }

  #readingOf(metrics: Metrics): LoadReading | 'other' {
    for (const key of this.#keys) {
      const value = metrics.get(key);
      if (value === undefined) continue;
      const serviceMs = key === IN_FLIGHT ? metrics.get(SERVICE_MS) : undefined;
      if (serviceMs === undefined) return { value };
      const [streams, waitMs] = [metrics.get(STREAMS), metrics.get(WAIT_MS)];
      const queue = { inFlight: value, streams, serviceMs, waitMs };
      const backlogMs = metrics.get(BACKLOG_MS);
      if (backlogMs === undefined) return { value, queue };
      return { value, queue: { ...queue, backlogMs, msPerKib: metrics.get(MS_PER_KIB) } };
    }
    return 'other';
  }
}
