// The wording that the page and the terminal share.
import type {
  AffinityStatus,
  BackendStatus,
  Change,
  CheckStatus,
  ConfigStatus,
  MemoryStatus,
  InboundStatus,
  PortStatus,
  RouteStatus,
  Status,
  Tone,
  UpstreamStatus,
} from './status.js';

/** Stands for what is not known. */
export const NOTHING = '-';

export const STATE_TONES: Readonly<Record<BackendStatus['state'], Tone>> = {
  healthy: 'good',
  unknown: 'warn',
  unhealthy: 'bad',
  ejected: 'bad',
  draining: 'plain',
  down: 'plain',
};

export function toneOf({ state, troubled }: BackendStatus): Tone {
  return state === 'healthy' && troubled ? 'warn' : STATE_TONES[state];
}

/** Sorts what wants a look before what does not. */
export function urgencyOf(backend: BackendStatus): number {
  return ['good', 'plain', 'warn', 'bad'].indexOf(toneOf(backend));
}

export function verdictOf({ ok, optional, pending }: CheckStatus): [word: string, tone: Tone] {
  if (pending) return ['wait', 'warn'];
  if (ok) return ['pass', 'good'];
  return optional ? ['warn', 'warn'] : ['fail', 'bad'];
}

/** The checks that keep the pod from being ready. A group speaks for its members. */
export function blockersOf({ checks }: Status): CheckStatus[] {
  return checks.filter(({ ok, optional, group }) => !ok && !optional && group === null);
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? '' : 's'}`;
}

/** Three digits, or as many as come before the point. */
export function amount(value: number | null): string {
  if (value === null) return NOTHING;
  return String(value >= 100 ? Math.round(value) : Number(value.toPrecision(3)));
}

export function percent(share: number | null): string {
  if (share === null) return NOTHING;
  return `${(100 * share).toFixed(share > 0 && share < 0.0995 ? 1 : 0)}%`;
}

export function duration(ms: number | null): string {
  if (ms === null) return NOTHING;
  if (ms < 999.5) return `${Number(ms.toFixed(ms < 10 ? 1 : 0))}ms`;
  if (ms < 100_000) return `${(ms / 1000).toFixed(ms < 10_000 ? 1 : 0)}s`;
  if (ms < 6_000_000) return `${Math.round(ms / 60_000)}m`;
  return ms < 360_000_000 ? `${Math.round(ms / 3_600_000)}h` : `${Math.round(ms / 86_400_000)}d`;
}

/** In the reader's time zone. */
export function timeOfDay(iso: string): string {
  return new Date(iso).toTimeString().slice(0, 8);
}

export function originOf({ file, loadedAt, reloads }: ConfigStatus): string | null {
  const when = `${new Date(loadedAt).toDateString()} ${timeOfDay(loadedAt)}`;
  const again = reloads > 0 ? ` (${count(reloads, 'reload')})` : '';
  return file && `Configuration ${file}, loaded ${when}${again}`;
}

/** Nothing for a sidecar of an earlier version, which gives neither. */
export function podOf({ pod, version }: Partial<Status>): string | null {
  return pod && version ? `Pod ${pod}, Plimsoll ${version}` : null;
}

export function identityOf({ identity }: Status): string | null {
  const { id, certificate } = identity ?? {};
  return id && certificate ? `Identity ${id}, until ${certificate.to}` : null;
}

export function identityProblemOf({ identity }: Status): string | null {
  return identity?.problem ? `The identity's files cannot be used: ${identity.problem}` : null;
}

export function subjectOf({ upstream, subject }: Change): string {
  return upstream ?? subject ?? 'readiness';
}

/** A heading, and then the mistakes; no line at all when the file is sound. */
export function refusalOf({ error }: ConfigStatus): string[] {
  const heading = 'The configuration file was refused, and the last good one stays in use:';
  return error === null ? [] : [heading, ...error.split('\n')];
}

export function restartOf({ needsRestart }: ConfigStatus): string | null {
  return needsRestart.length > 0 ? `A restart is needed for ${needsRestart.join(', ')}` : null;
}

/** An upstream in a few phrases. */
export function factsOf(upstream: UpstreamStatus): string[] {
  const { policy, backends, triesPerSecond, discoveryAgeMs, ignoredReports } = upstream;
  const inState = (state: string): number => backends.filter((each) => each.state === state).length;
  const troubled = backends.filter((each) => each.state === 'healthy' && each.troubled).length;
  const states = Object.keys(STATE_TONES)
    .filter((state) => inState(state) > 0)
    .map((state) => {
      const aside = state === 'healthy' && troubled > 0 ? ` (${troubled} in trouble)` : '';
      return `${inState(state)} ${state}${aside}`;
    });
  return [
    states.join(', ') || 'no backends',
    `${amount(triesPerSecond)} tries/s`,
    policy,
    ...(upstream.affinity ? affinityFactsOf(upstream.affinity) : []),
    ...(discoveryAgeMs === null || backends.length === 0
      ? []
      : [`set confirmed ${duration(discoveryAgeMs)} ago`]),
    ...(ignoredReports > 0 ? [`${count(ignoredReports, 'load report')} ignored`] : []),
  ];
}

function affinityFactsOf({ requests, firstTokenMs }: AffinityStatus): string[] {
  const { preferred, other, unkeyed } = requests;
  const keyed = preferred + other;
  return [
    `preferred pod taken ${percent(keyed > 0 ? preferred / keyed : null)}`,
    ...(unkeyed > 0 ? [`${unkeyed} with no key`] : []),
    `first token after ${duration(firstTokenMs)}`,
  ];
}

/** What is wrong with an upstream as a whole. */
export function problemOf({ problem, backends, fallback }: UpstreamStatus): string | null {
  if (problem !== null) return problem;
  const result = fallback ? 'requests go to the fallback' : 'requests are refused';
  if (backends.length === 0) return `its source lists no ready backend, so ${result}`;
  const allOut = backends.every(({ state }) => state === 'draining' || state === 'down');
  return allOut ? `every backend is draining or down, so ${result}` : null;
}

/** What is less than a problem, but takes a safeguard away. */
export function cautionOf({ ejectionCap, fallback }: UpstreamStatus): string | null {
  const cautions = [
    typeof ejectionCap === 'number' &&
      `The ejection cap of ${ejectionCap} is reached (passive.maxEjected), so backends that fail stay in use.`,
    fallback?.state === 'unhealthy' && 'The fallback cannot be reached.',
  ];
  return cautions.filter(Boolean).join(' ') || null;
}

/** A line for each sign that the app's calls are not being balanced. */
export function adviceOf({ warnings = [] }: UpstreamStatus): string[] {
  return warnings.map(
    ({ text, remedy }) => `${text.charAt(0).toUpperCase()}${text.slice(1)}. To mend it: ${remedy}.`,
  );
}

/** One line for all the backends that give no number, since most often that is every one. */
export function unreportedOf({ backends }: UpstreamStatus): string | null {
  const [first, ...others] = backends.filter((each) => each.load === null && each.loadProblem);
  if (!first) return null;
  const more = others.length > 0 ? `, nor from ${others.length} more` : '';
  return `No load report from ${first.pod ?? first.address} (${first.loadProblem ?? ''})${more}`;
}

export function figuresOf(entry: InboundStatus): string[] {
  const { inFlight, maxInFlight, waiting, declines, serviceMs } = entry;
  const queue = maxInFlight === null ? '' : `, ${waiting} of them waiting (limit ${maxInFlight})`;
  const figures = [`${inFlight} in flight${queue}`, `service time ${duration(serviceMs)}`];
  if (declines > 0) figures.push(`${declines} declined`);
  return entry.mtls ? [`mtls ${entry.mtls}`, ...figures] : figures;
}

const ROUTES_SHOWN = 50;

export function titleOf({ kind, listen }: PortStatus): string {
  return `${kind === 'inbound' ? 'Inbound' : 'Listener'} ${listen}`;
}

export function routeNameOf({ name, match }: RouteStatus): string {
  return name ?? match ?? '(no route)';
}

/** Nothing if it has had no error in the last minute. */
export function routeErrorOf({ lastMinute, lastError }: RouteStatus): string | null {
  return lastMinute.errors > 0 ? lastError : null;
}

/** The routes in their order or, if there are too many, those with the most errors and requests. */
export function shownRoutes(all: readonly RouteStatus[]): {
  routes: readonly RouteStatus[];
  more: string | null;
} {
  if (all.length <= ROUTES_SHOWN) return { routes: all, more: null };
  const routes = all
    .toSorted(
      ({ lastMinute: a }, { lastMinute: b }) => b.errors - a.errors || b.requests - a.requests,
    )
    .slice(0, ROUTES_SHOWN);
  return { routes, more: `and ${count(all.length - ROUTES_SHOWN, 'quieter route')}` };
}

/** All but the rate are of the last minute. */
export const ROUTE_COLUMNS: readonly { title: string; cell: (route: RouteStatus) => string }[] = [
  { title: 'Rate', cell: ({ requestsPerSecond }) => `${amount(requestsPerSecond)}/s` },
  { title: 'Requests', cell: ({ lastMinute }) => String(lastMinute.requests) },
  { title: 'Errors', cell: ({ lastMinute }) => String(lastMinute.errors) },
  {
    title: 'Cache hits',
    cell: ({ lastMinute: { cache } }) => {
      const all = Object.values(cache).reduce((sum, each) => sum + each, 0) - (cache.bypass ?? 0);
      return all > 0 ? `${(cache.hit ?? 0) + (cache.stale ?? 0)} of ${all}` : NOTHING;
    },
  },
  {
    title: 'Refused',
    cell: ({ lastMinute: { refusals } }) =>
      Object.entries(refusals)
        .sort(([, a], [, b]) => b - a)
        .map(([filter, refused]) => `${refused} by ${filter}`)
        .join(', ') || NOTHING,
  },
];

const UNDER_PRESSURE = {
  shedding: 'nothing is kept for retries, mirrors or the cache',
  throttling: 'less is read at a time, and nothing is kept for retries, mirrors or the cache',
  refusing: 'new requests are refused',
};

/** Nothing while there is memory to spare. */
export function memoryOf({ pressure, usedBytes, limitBytes }: MemoryStatus): string | undefined {
  if (pressure === 'none') return undefined;
  const mib = (bytes: number | null): number => Math.round((bytes ?? 0) / 2 ** 20);
  return `Memory is short (${mib(usedBytes)} of ${mib(limitBytes)} MiB, and more is reserved): ${UNDER_PRESSURE[pressure]}`;
}
