import type { BackendHistory, BackendStatus } from '../status.js';
import { amount, duration, percent, urgencyOf } from '../words.js';

export interface Column {
  readonly title: string;
  readonly hint: string;
  /** The order that a first click on its title gives. */
  readonly compare: (a: BackendStatus, b: BackendStatus) => number;
}

/** A number, and where there is a `series`, its last minute. */
export interface Measure extends Column {
  readonly valueOf: (backend: BackendStatus) => number | null;
  readonly format: (value: number | null) => string;
  readonly series?: keyof BackendHistory;
  readonly noteOf?: (backend: BackendStatus) => string;
}

const natural = new Intl.Collator('en', { numeric: true });

export const NAME: Column = {
  title: 'Backend',
  hint: 'Its pod, address and zone',
  compare: (a, b) => natural.compare(a.pod ?? a.address, b.pod ?? b.address),
};

export const STATE: Column = {
  title: 'State, and why',
  hint: 'What keeps traffic from it now',
  compare: (a, b) => urgencyOf(b) - urgencyOf(a),
};

function measure(column: Omit<Measure, 'compare'>): Measure {
  const { valueOf } = column;
  return { ...column, compare: (a, b) => (valueOf(b) ?? -1) - (valueOf(a) ?? -1) };
}

export const MEASURES: readonly Measure[] = [
  measure({
    title: 'Load',
    hint: 'What it reports, and how long ago',
    valueOf: ({ load }) => load,
    format: amount,
    series: 'load',
    noteOf: ({ loadAgeMs: ms }) =>
      ms === null ? '' : `${ms < 1000 ? `${(ms / 1000).toFixed(1)}s` : duration(ms)} ago`,
  }),
  measure({
    title: 'Share',
    hint: "Of this sidecar's tries in the last ten seconds",
    valueOf: ({ share }) => share,
    format: percent,
    series: 'share',
    noteOf: ({ declines, hedges }) =>
      [declines && `${declines} declined`, hedges && `${hedges} hedged`]
        .filter(Boolean)
        .join(' · '),
  }),
  measure({
    title: 'Latency',
    hint: "A running mean of the time until an answer's headers",
    valueOf: ({ latencyMs }) => latencyMs,
    format: duration,
    series: 'latencyMs',
  }),
  measure({
    title: 'Errors',
    hint: 'Tries that failed, or got a 5xx or 429, in the last minute',
    valueOf: ({ recentFailures }) => recentFailures,
    format: amount,
    series: 'failures',
  }),
  measure({
    title: 'In flight',
    hint: "This sidecar's tries that have not ended",
    valueOf: ({ inFlight }) => inFlight,
    format: amount,
  }),
];
