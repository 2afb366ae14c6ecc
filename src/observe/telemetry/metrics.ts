// Every metric, as a function of one snapshot. No label comes from a request's path or host, and
// the series of a backend or an upstream leave with it.
import Registry from 'prom-client/lib/registry.js';
import type { BackendStatus, Status, UpstreamStatus, Validity } from '../status/status.js';
import { BACKEND_STATES } from '../../fleet/table/backend.js';
import { BUCKETS, type Histogram } from '../../support/histogram.js';
import { PRESSURES } from '../../support/memory.js';
import { Tally, type RouteCounts } from '../../traffic/exchange/route-counts.js';
import type { ProcessUsage } from './process.js';
import type { Counts } from './traffic-counts.js';

/** Backends of one upstream that get series of their own. */
const MAX_BACKEND_SERIES = 200;

/** What is read at the moment of a scrape. */
export interface Snapshot {
  readonly status: Status;
  readonly traffic: ReadonlyMap<string, Counts>;
  readonly polls: ReadonlyMap<string, Readonly<Record<string, number>>>;
  readonly firstBytes: ReadonlyMap<string, Histogram>;
  readonly routes: readonly RouteCounts[];
  readonly connections: number;
  readonly inFlight: number;
  readonly waiting: number;
  readonly plainConnections: number;
  readonly mtlsRejections: number;
  readonly droppedLogLines: number;
  readonly process: ProcessUsage;
  readonly filterEvents: ReadonlyMap<string, ReadonlyMap<string, number>>;
  readonly cache: { readonly bytes: number; readonly entries: number };
  readonly reloads: Readonly<Record<string, number>>;
}

/** One that is null is left out. The suffix is for the parts of a histogram. */
type Sample = readonly [
  labels: Record<string, string | number>,
  value: number | null,
  suffix?: string,
];
type Reader = (snapshot: Snapshot) => Sample[];

const FAMILIES: Readonly<Record<string, readonly [help: string, read: Reader]>> = {
  requests_total: [
    'Requests, by the status that the client got.',
    perTraffic(({ codes }) => by('code', codes)),
  ],
  grpc_calls_total: [
    'gRPC calls, by the gRPC status that the client got.',
    perTraffic(({ grpcCodes }) => by('grpc_code', grpcCodes)),
  ],
  request_errors_total: [
    'Requests that Plimsoll refused or cut short.',
    perTraffic(({ errors }) => by('error', errors)),
  ],
  filter_refusals_total: [
    'Requests that a filter refused.',
    perTraffic(({ refusals }) => by('filter', refusals)),
  ],
  filter_events_total: [
    'What the cache, the mirror and the limits did, other than to refuse.',
    ({ filterEvents }) =>
      [...filterEvents].flatMap(([filter, events]) => within({ filter }, by('event', events))),
  ],
  route_requests_total: [
    'Requests on a route with a name.',
    perRoute(({ requests }) => [[{}, requests]]),
  ],
  route_errors_total: [
    'Those that ended in a 5xx or its gRPC equivalent, or were cut short.',
    perRoute(({ errors }) => [[{}, errors]]),
  ],
  route_refusals_total: [
    'Those that a filter refused.',
    perRoute(({ refusals }) => by('filter', refusals)),
  ],
  route_cache_total: [
    'Those that met the cache, by what it did.',
    perRoute(({ cache }) => by('event', cache)),
  ],
  route_duration_seconds: [
    "Time from those requests' headers to the end of their answers.",
    perRoute((_tally, durations) => histogram(...durations)),
  ],
  cache_bytes: ['What the cache holds.', one(({ cache }) => cache.bytes)],
  cache_entries: ['Answers in the cache.', one(({ cache }) => cache.entries)],
  request_duration_seconds: [
    "Time from a request's headers to the end of its answer.",
    perTraffic(({ durations }) => histogram(durations)),
  ],
  time_to_first_token_seconds: [
    "With affinity: time from a keyed request's headers to the first byte of its answer's body.",
    ({ firstBytes }) =>
      [...firstBytes].flatMap(([upstream, times]) => within({ upstream }, histogram(times))),
  ],
  affinity_requests_total: [
    "With affinity: requests that were served by their key's preferred pod, by another, or with no key.",
    ({ status }) =>
      status.upstreams.flatMap(({ name: upstream, affinity }) =>
        within({ upstream }, by('pod', Object.entries(affinity?.requests ?? {}))),
      ),
  ],
  retries_total: ['Tries after the first.', perTraffic(({ retries }) => [[{}, retries]])],
  declines_total: [
    'Times that a busy pod handed a request back.',
    perTraffic(({ declines }) => [[{}, declines]]),
  ],
  hedges_total: [
    'Copies sent of requests on a pod that seemed stuck, by whether the copy won.',
    perTraffic(({ hedges }) =>
      Object.entries(hedges).map(([outcome, count]) => [{ outcome }, count]),
    ),
  ],
  requests_queued_total: [
    'Requests that waited for room under a maxInFlight.',
    perTraffic(({ queued }) => [[{}, queued]]),
  ],
  queue_seconds_total: [
    'The time that those waited.',
    perTraffic(({ queuedSeconds }) => [[{}, queuedSeconds]]),
  ],
  streams_total: [
    'TCP connections and UDP sessions that have ended, by their error, if any.',
    perTraffic(({ streams }) =>
      [...streams].flatMap(([protocol, { ends }]) => within({ protocol }, by('error', ends))),
    ),
  ],
  stream_bytes_total: [
    'What clients sent and were sent on those.',
    perTraffic(({ streams }) =>
      [...streams].flatMap(([protocol, { received, sent }]) =>
        within({ protocol }, by('direction', Object.entries({ received, sent }))),
      ),
    ),
  ],
  client_connections: ['Open client connections.', one(({ connections }) => connections)],
  requests_in_flight: ['Requests and tunnels in flight.', one(({ inFlight }) => inFlight)],
  requests_waiting: ['Requests that wait for their turn.', one(({ waiting }) => waiting)],
  inbound_declines_total: [
    'Requests that an inbound entry handed back.',
    ({ status }) => status.inbound.map(({ listen, declines }) => [{ listen }, declines]),
  ],
  inbound_waiting: [
    "Requests that wait for room under an inbound entry's maxInFlight.",
    ({ status }) => status.inbound.map(({ listen, waiting }) => [{ listen }, waiting]),
  ],

  caller_requests_total: [
    'Requests and TCP connections on ports with mtls, by caller and by what access did. A plain caller is "none".',
    perTraffic(({ callers }) =>
      [...callers].flatMap(([caller, counts]) => within({ caller }, by('access', counts))),
    ),
  ],
  plain_connections: [
    'Open connections with no identity, on ports with mtls.',
    one((it) => (it.status.identity ? it.plainConnections : null)),
  ],
  mtls_rejections_total: [
    'Connections that a port with mtls turned away.',
    one((it) => (it.status.identity ? it.mtlsRejections : null)),
  ],
  identity_valid: [
    "Whether the identity's files are sound and have not expired.",
    one(({ status: { identity } }) => (identity ? identity.problem === null : null)),
  ],
  identity_expiry_seconds: [
    'Time until the certificate in use, or the last authority of the bundle, expires.',
    perValidity(({ to }) => Date.parse(to) - Date.now()),
  ],
  identity_lifetime_seconds: [
    'The whole time for which each is valid.',
    perValidity(({ from, to }) => Date.parse(to) - Date.parse(from)),
  ],

  build_info: [
    'Always 1; the label is the version.',
    ({ status }) => [[{ version: status.version }, 1]],
  ],
  process_cpu_seconds_total: ['CPU time of the sidecar.', one((it) => it.process.cpuSeconds)],
  process_resident_memory_bytes: ['Memory of the sidecar.', one((it) => it.process.residentBytes)],
  process_heap_bytes: ["The part of that in JavaScript's heap.", one((it) => it.process.heapBytes)],
  memory_limit_bytes: ['The memory budget.', one(({ status }) => status.memory.limitBytes)],
  memory_used_bytes: [
    'What counts against the budget.',
    one(({ status }) => status.memory.usedBytes),
  ],
  memory_held_bytes: [
    'What is kept of the bodies of requests under way.',
    one(({ status }) => status.memory.heldBytes),
  ],
  memory_pressure: [
    '0 with memory to spare; 1 while copies and the cache are given up; 2 while reads shrink too; 3 while new work is refused.',
    one(({ status }) => PRESSURES.indexOf(status.memory.pressure)),
  ],
  memory_refusals_total: [
    'Requests and connections that were refused for want of memory.',
    one(({ status }) => status.memory.refused),
  ],
  memory_cuts_total: [
    'Stalled transfers that were cut, as the last resort.',
    one(({ status }) => status.memory.cut),
  ],
  event_loop_delay_seconds: [
    'How late the sidecar gets to its work: the 99th percentile of about the last minute.',
    one((it) => it.process.delaySeconds),
  ],

  ready: ['Whether the pod is ready.', one(({ status }) => status.ready)],
  check_passing: [
    'Whether a readiness check passes.',
    ({ status }) => status.checks.map(({ name, ok }) => [{ check: name }, Number(ok)]),
  ],
  config_reloads_total: [
    'Reloads, by result.',
    ({ reloads }) => by('result', Object.entries(reloads)),
  ],
  config_valid: [
    'Whether the last reload was taken.',
    one(({ status }) => status.config.error === null),
  ],
  config_needs_restart: [
    'Whether a changed setting awaits a restart.',
    one(({ status }) => status.config.needsRestart.length > 0),
  ],
  log_lines_dropped_total: [
    "Lines that the log's reader was too slow for.",
    one(({ droppedLogLines }) => droppedLogLines),
  ],

  backends: [
    'Backends, by state.',
    ({ status }) =>
      status.upstreams.flatMap(({ name: upstream, backends }) =>
        BACKEND_STATES.map((state): Sample => [
          { upstream, state },
          backends.filter((each) => each.state === state).length,
        ]),
      ),
  ],
  backends_troubled: [
    'Backends that fail checks, polls or requests, or leave requests waiting.',
    perUpstream(({ backends }) => backends.filter(({ troubled }) => troubled).length),
  ],
  load_polls_total: [
    'Load polls, by result.',
    ({ polls }) =>
      [...polls].flatMap(([upstream, counts]) =>
        within({ upstream }, by('result', Object.entries(counts))),
      ),
  ],
  load_reports_ignored_total: [
    'ORCA reports that were malformed, or lacked the metric.',
    perUpstream(({ ignoredReports }) => ignoredReports),
  ],
  discovery_age_seconds: [
    'Time since the set of backends was last confirmed.',
    perUpstream(({ discoveryAgeMs }) => seconds(discoveryAgeMs)),
  ],
  discovery_failing: [
    'Whether the set of backends may be missing or out of date.',
    perUpstream(({ problem }) => Number(problem !== null)),
  ],

  backend_latency_seconds: [
    "A running mean of the time to the headers of a backend's answers.",
    perBackend(({ latencyMs }) => seconds(latencyMs)),
  ],
  backend_load: ['The load that a backend reports.', perBackend(({ load }) => load)],
  backend_in_flight: ['Requests in flight to a backend.', perBackend(({ inFlight }) => inFlight)],
  backend_requests_total: ['Tries sent to a backend.', perBackend(({ requests }) => requests)],
  backend_failures_total: ['Tries that a backend failed.', perBackend(({ failures }) => failures)],
};

export const METRICS_TYPE = Registry.PROMETHEUS_CONTENT_TYPE;

export function renderMetrics(snapshot: Snapshot): Promise<string> {
  const registry = new Registry();
  for (const [short, [help, read]] of Object.entries(FAMILIES)) {
    const name = `plimsoll_${short}`;
    const values = read(snapshot).flatMap(([labels, value, suffix = '']) =>
      value === null ? [] : [{ metricName: name + suffix, labels, value }],
    );
    registry.registerMetric({ name, get: () => ({ name, help, type: typeOf(name), values }) });
  }
  return registry.metrics();
}

function typeOf(name: string): string {
  if (/_(duration|first_token)_seconds$/.test(name)) return 'histogram';
  return name.endsWith('_total') ? 'counter' : 'gauge';
}

function one(valueOf: (snapshot: Snapshot) => number | boolean | null): Reader {
  return (snapshot) => {
    const value = valueOf(snapshot);
    return [[{}, value === null ? null : Number(value)]];
  };
}

function perTraffic(samplesOf: (counts: Counts) => Sample[]): Reader {
  return ({ traffic }) =>
    [...traffic].flatMap(([upstream, counts]) => within({ upstream }, samplesOf(counts)));
}

/** Routes of one name count together. */
function perRoute(samplesOf: (tally: Tally, durations: Histogram[]) => Sample[]): Reader {
  return ({ routes }) => {
    const byName = new Map<string, Set<RouteCounts>>();
    for (const counts of routes)
      if (counts.name) byName.set(counts.name, (byName.get(counts.name) ?? new Set()).add(counts));
    return [...byName].flatMap(([route, [...all]]) => {
      const durations = all.flatMap((counts) => counts.durations ?? []);
      return within({ route }, samplesOf(Tally.sum(all.map(({ total }) => total)), durations));
    });
  };
}

function perValidity(msOf: (validity: Validity) => number): Reader {
  return ({ status: { identity } }) =>
    (['certificate', 'bundle'] as const).map((of) => {
      const validity = identity?.[of];
      return [{ of }, validity ? seconds(msOf(validity)) : null];
    });
}

function perUpstream(valueOf: (upstream: UpstreamStatus) => number | null): Reader {
  return ({ status }) => status.upstreams.map((each) => [{ upstream: each.name }, valueOf(each)]);
}

function perBackend(valueOf: (backend: BackendStatus) => number | null): Reader {
  return ({ status }) =>
    status.upstreams.flatMap(({ name: upstream, backends, fallback }) =>
      (fallback ? [fallback, ...backends] : backends)
        .slice(0, MAX_BACKEND_SERIES)
        .map((each): Sample => [{ upstream, backend: each.address }, valueOf(each)]),
    );
}

function by(label: string, counts: Iterable<readonly [string | number, number]>): Sample[] {
  return [...counts].map(([key, count]) => [{ [label]: key }, count]);
}

function within(outer: Sample[0], samples: Sample[]): Sample[] {
  return samples.map(([labels, ...rest]) => [{ ...outer, ...labels }, ...rest]);
}

/** Of them all together. */
function histogram(...parts: Histogram[]): Sample[] {
  const sum = parts.reduce((total, part) => total + part.seconds, 0);
  let count = 0;
  const upTo = BUCKETS.map((bound, index): Sample => [
    { le: bound === Infinity ? '+Inf' : bound },
    (count = parts.reduce((total, { buckets }) => total + (buckets[index] ?? 0), count)),
    '_bucket',
  ]);
  return count === 0 ? [] : [...upTo, [{}, sum, '_sum'], [{}, count, '_count']];
}

function seconds(ms: number | null): number | null {
  return ms === null ? null : ms / 1000;
}
