import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { StreamRecord } from '../layer4/stream.js';
import type { RequestRecord } from '../proxy/proxy.js';
import type { BackendStatus, Status, UpstreamStatus } from '../status/status.js';
import { BACKEND_STATES } from '../upstream/backend.js';

/** Backends of one upstream that get series of their own. */
const MAX_BACKEND_SERIES = 200;
const BUCKETS = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60];

/** What is read at the moment of a scrape. */
export interface Snapshot {
  readonly status: Status;
  readonly polls: ReadonlyMap<string, Readonly<Record<string, number>>>;
  readonly connections: number;
  readonly inFlight: number;
  readonly waiting: number;
  readonly droppedLogLines: number;
  readonly reloads: Readonly<Record<string, number>>;
}

type Sample = readonly [labels: Record<string, string>, value: number | null];

/** No label comes from a request's path or host, and a backend's or an upstream's series leave with it. */
export class Metrics {
  readonly #registry = new Registry();
  readonly #requests = this.#counter(
    'requests_total',
    'Requests, by the status that the client got.',
    ['upstream', 'code'],
  );
  readonly #errors = this.#counter(
    'request_errors_total',
    'Requests that Plimsoll refused or cut short.',
    ['upstream', 'error'],
  );
  readonly #retries = this.#counter('retries_total', 'Tries after the first.', ['upstream']);
  readonly #streams = this.#counter(
    'streams_total',
    'TCP connections and UDP sessions that have ended, by their error, if any.',
    ['upstream', 'protocol', 'error'],
  );
  readonly #streamBytes = this.#counter(
    'stream_bytes_total',
    'What clients sent and were sent on those.',
    ['upstream', 'protocol', 'direction'],
  );
  readonly #durations = new Histogram({
    name: 'plimsoll_request_duration_seconds',
    help: "Time from a request's head to the end of its answer.",
    labelNames: ['upstream'],
    buckets: BUCKETS,
    registers: [this.#registry],
  });
  readonly #readers: ((snapshot: Snapshot) => void)[] = [];

  constructor(private readonly snapshot: () => Promise<Snapshot>) {
    this.#read(Gauge, 'ready', 'Whether the pod is ready.', [], ({ status }) => [
      [{}, Number(status.ready)],
    ]);
    this.#read(
      Gauge,
      'check_passing',
      'Whether a readiness check passes.',
      ['check'],
      ({ status }) => status.checks.map(({ name, ok }) => [{ check: name }, Number(ok)]),
    );
    this.#read(Gauge, 'client_connections', 'Open client connections.', [], ({ connections }) => [
      [{}, connections],
    ]);
    this.#read(
      Gauge,
      'requests_in_flight',
      'Requests and tunnels in flight.',
      [],
      ({ inFlight }) => [[{}, inFlight]],
    );
    this.#read(
      Gauge,
      'requests_waiting',
      'Requests that wait for their turn.',
      [],
      ({ waiting }) => [[{}, waiting]],
    );
    this.#read(Gauge, 'backends', 'Backends, by state.', ['upstream', 'state'], ({ status }) =>
      status.upstreams.flatMap(({ name, backends }) =>
        BACKEND_STATES.map((state): Sample => [
          { upstream: name, state },
          backends.filter((each) => each.state === state).length,
        ]),
      ),
    );
    this.#read(
      Counter,
      'load_polls_total',
      'Load polls, by result.',
      ['upstream', 'result'],
      ({ polls }) =>
        [...polls].flatMap(([upstream, counts]) =>
          Object.entries(counts).map(([result, count]): Sample => [{ upstream, result }, count]),
        ),
    );
    this.#read(Counter, 'config_reloads_total', 'Reloads, by result.', ['result'], ({ reloads }) =>
      Object.entries(reloads).map(([result, count]) => [{ result }, count]),
    );
    this.#read(Gauge, 'config_valid', 'Whether the last reload was taken.', [], ({ status }) => [
      [{}, Number(status.config.error === null)],
    ]);
    this.#read(
      Gauge,
      'config_needs_restart',
      'Whether a changed setting awaits a restart.',
      [],
      ({ status }) => [[{}, Number(status.config.needsRestart.length > 0)]],
    );
    this.#read(
      Counter,
      'log_lines_dropped_total',
      "Lines that the log's reader was too slow for.",
      [],
      ({ droppedLogLines }) => [[{}, droppedLogLines]],
    );
    this.#perUpstream(
      Counter,
      'load_reports_ignored_total',
      'ORCA reports that were malformed, or lacked the metric.',
      ({ ignoredReports }) => ignoredReports,
    );
    this.#perUpstream(
      Gauge,
      'discovery_age_seconds',
      'Time since the API server last confirmed the set of backends.',
      ({ discoveryAgeMs }) => seconds(discoveryAgeMs),
    );
    this.#perUpstream(
      Gauge,
      'discovery_failing',
      'Whether the set of backends may be missing or out of date.',
      ({ problem }) => Number(problem !== null),
    );
    this.#perUpstream(
      Gauge,
      'backends_troubled',
      'Backends that fail checks, polls or requests, or leave requests waiting.',
      ({ backends }) => backends.filter(({ troubled }) => troubled).length,
    );
    this.#perBackend(
      Gauge,
      'latency_seconds',
      "A running mean of the time to the head of a backend's answers.",
      ({ latencyMs }) => seconds(latencyMs),
    );
    this.#perBackend(Gauge, 'load', 'The load that a backend reports.', ({ load }) => load);
    this.#perBackend(
      Gauge,
      'in_flight',
      'Requests in flight to a backend.',
      ({ inFlight }) => inFlight,
    );
    this.#perBackend(
      Counter,
      'requests_total',
      'Tries sent to a backend.',
      ({ requests }) => requests,
    );
    this.#perBackend(
      Counter,
      'failures_total',
      'Tries that a backend failed.',
      ({ failures }) => failures,
    );
  }

  get contentType(): string {
    return this.#registry.contentType;
  }

  record({ upstream = '', status, tries, refusal, durationMs }: RequestRecord): void {
    // 499 is nginx's name for a client that left before the answer.
    this.#requests.inc({ upstream, code: status ?? 499 });
    this.#durations.observe({ upstream }, durationMs / 1000);
    if (tries > 1) this.#retries.inc({ upstream }, tries - 1);
    if (refusal) this.#errors.inc({ upstream, error: refusal.error });
  }

  recordStream({
    upstream,
    protocol,
    tries,
    refusal,
    receivedBytes,
    sentBytes,
  }: StreamRecord): void {
    this.#streams.inc({ upstream, protocol, error: refusal?.error ?? 'none' });
    this.#streamBytes.inc({ upstream, protocol, direction: 'received' }, receivedBytes);
    this.#streamBytes.inc({ upstream, protocol, direction: 'sent' }, sentBytes);
    if (tries > 1) this.#retries.inc({ upstream }, tries - 1);
  }

  async render(): Promise<string> {
    const snapshot = await this.snapshot();
    for (const read of this.#readers) read(snapshot);
    await this.#keepOnly(new Set(snapshot.status.upstreams.map(({ name }) => name)));
    return this.#registry.metrics();
  }

  /** Drops what was counted for other upstreams. Unrouted and inbound requests have none to lose. */
  async #keepOnly(upstreams: ReadonlySet<unknown>): Promise<void> {
    const counters = [
      this.#requests,
      this.#errors,
      this.#retries,
      this.#streams,
      this.#streamBytes,
    ];
    const isGone = (name: unknown): boolean =>
      !upstreams.has(name) && name !== '' && !String(name).startsWith('inbound:');
    for (const counter of counters) {
      for (const { labels } of (await counter.get()).values) {
        if (!isGone(labels.upstream)) continue;
        counter.remove(labels);
        this.#durations.remove({ upstream: labels.upstream });
      }
    }
  }

  #counter(name: string, help: string, labelNames: string[]): Counter {
    return new Counter({ name: `plimsoll_${name}`, help, labelNames, registers: [this.#registry] });
  }

  #read(
    Kind: typeof Gauge | typeof Counter,
    name: string,
    help: string,
    labelNames: string[],
    samplesOf: (snapshot: Snapshot) => Sample[],
  ): void {
    const metric = new Kind({
      name: `plimsoll_${name}`,
      help,
      labelNames,
      registers: [this.#registry],
    });
    this.#readers.push((snapshot) => {
      metric.reset();
      for (const [labels, value] of samplesOf(snapshot))
        if (value !== null) metric.inc(labels, value);
    });
  }

  #perUpstream(
    Kind: typeof Gauge | typeof Counter,
    name: string,
    help: string,
    valueOf: (upstream: UpstreamStatus) => number | null,
  ): void {
    this.#read(Kind, name, help, ['upstream'], ({ status }) =>
      status.upstreams.map((each) => [{ upstream: each.name }, valueOf(each)]),
    );
  }

  #perBackend(
    Kind: typeof Gauge | typeof Counter,
    name: string,
    help: string,
    valueOf: (backend: BackendStatus) => number | null,
  ): void {
    this.#read(Kind, `backend_${name}`, help, ['upstream', 'backend'], ({ status }) =>
      status.upstreams.flatMap(({ name: upstream, backends, fallback }) =>
        (fallback ? [fallback, ...backends] : backends)
          .slice(0, MAX_BACKEND_SERIES)
          .map((each): Sample => [{ upstream, backend: each.address }, valueOf(each)]),
      ),
    );
  }
}

function seconds(ms: number | null): number | null {
  return ms === null ? null : ms / 1000;
}
