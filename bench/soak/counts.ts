// What the sidecar's own metrics say at rest.

/** Each counts requests that are under way. */
const GAUGES = /^plimsoll_(\w*in_flight|\w*waiting)\b/;
/** The bytes that such requests hold. */
const HELD = /^plimsoll_memory_held_bytes\b/;

/** How often each defence against a slow pod, the cache, the mirror and the rate's delay have been used. */
export interface Defences {
  readonly declined: number;
  readonly queued: number;
  readonly hedged: number;
  readonly cached: number;
  readonly mirrored: number;
  readonly delayed: number;
}

export function countsLeft(metrics: string): string[] {
  const counts = samplesOf(metrics, GAUGES);
  if (counts.length === 0) return ['the metrics have no count of requests under way'];
  const held = samplesOf(metrics, HELD);
  if (held.length === 0) return ['the metrics have no count of the bytes held'];
  return [...counts, ...held]
    .filter((line) => valueOf(line) !== 0)
    .map((line) => `a count left at rest: ${line}`);
}

export function defencesIn(metrics: string): Defences {
  const total = (name: RegExp): number =>
    samplesOf(metrics, name).reduce((sum, line) => sum + valueOf(line), 0);
  return {
    declined: total(/^plimsoll_declines_total\b/),
    queued: total(/^plimsoll_requests_queued_total\b/),
    hedged: total(/^plimsoll_hedges_total\b/),
    cached: total(/^plimsoll_filter_events_total\{filter="cache",event="(hit|stale)"/),
    mirrored: total(/^plimsoll_filter_events_total\{filter="mirror"/),
    delayed: total(/^plimsoll_filter_events_total\{filter="rateLimit",event="delayed"/),
  };
}

function samplesOf(metrics: string, name: RegExp): string[] {
  return metrics.split('\n').filter((line) => name.test(line));
}

function valueOf(line: string): number {
  return Number(line.slice(line.lastIndexOf(' ')));
}
