import type { Random } from '../../../src/support/clock.js';
import { HOST } from '../../support/ports.js';
import { pick } from '../../support/random.js';
import { SERVER_NAME, type Certificate } from '../../support/certificate.js';
import { COPY_FIELD, CROWD_FIELD, PLACE_FIELD, POD_FIELD, WAY_FIELD } from '../orders.js';
import type { PodPorts, PortName } from '../pod/messages.js';
import { LOGIN_ROUTES, MIRROR, passingFilters, pathRoutes, type FilterFiles } from './filters.js';

export const SERVICE = 'orders';
/** Both `timeouts.headers` and `timeouts.idle`: some freezes are longer, and some shorter. */
export const TIMEOUT_MS = 2000;
/** The first, and the default `retry.attempts`. */
export const TRIES = 3;
/** Answers say in this field which configuration is in force. */
export const EDITION_FIELD = 'x-edition';

const POLICIES = ['least-load', 'lowest-report', 'least-requests', 'round-robin'];

/** What no edition changes. */
export interface Site {
  readonly ports: Readonly<
    Record<'proxy' | 'tls' | 'copies' | 'login' | 'admin' | 'probes', number>
  >;
  readonly certificate: Certificate;
  readonly files: FilterFiles;
  /** Wherever a pod may be. Each gets inbound entries, in the one process that the soak watches. */
  readonly pods: readonly PodPorts[];
}

/** What an edition may change of an upstream: a reload then replaces its policy, polls, checks and connections. */
export interface Variation {
  readonly policy: string;
  readonly load: false | object;
  readonly check: object | undefined;
  readonly connect: string;
}

const CHECK = { type: 'http', path: '/healthz', interval: '1s' };
const STEADY: Variation = { policy: 'least-load', load: {}, check: CHECK, connect: '1s' };
export const PLAIN: Variation = { ...STEADY, load: false, check: undefined };

export function newVariation(random: Random): Variation {
  return {
    policy: pick(POLICIES, random),
    load: pick([false, {}, { interval: '500ms' }], random),
    check: pick([undefined, CHECK], random),
    connect: pick(['1s', '1500ms'], random),
  };
}

/** Inbound entries keep idle connections for long, which a census could not tell from a leak. */
const SHORT_LIVED = { keepAlive: '3s' };
/** Low enough to be met whenever a pod is slow or frozen. */
const APP_LIMIT = 2;
const SECURED = ['tls', 'inbound'] as const;

/** Most traffic goes to upstreams that never change, so that no reload sweeps their leaks away. */
export function settingsOf(edition: number, variation: Variation, site: Site): object {
  const { ports, certificate: tls, files, pods } = site;
  const routes = listenerRoutes(edition, files);
  const secure = (port: PortName): object => ({
    ...upstream(port, STEADY, SHORT_LIVED),
    tls: { ca: tls.cert, serverName: SERVER_NAME },
  });
  const secured = SECURED.flatMap((way) => [`${way}-http`, `${way}-http2`] as const).map(
    (port): [string, object] => [port, secure(port)],
  );
  return {
    listeners: [
      { listen: `${HOST}:${ports.proxy}`, routes },
      { listen: `${HOST}:${ports.tls}`, routes, tls },
      // Copies come round through here to be marked, so that pods can tell them from deliveries.
      {
        listen: `${HOST}:${ports.copies}`,
        routes: [{ upstream: 'copies', requestHeaders: { set: { [COPY_FIELD]: '1' } } }],
      },
      { listen: `${HOST}:${ports.login}`, routes: LOGIN_ROUTES },
    ],
    // Too small for all the pages, so that some are always leaving.
    cache: { size: '200KiB' },
    inbound: pods.flatMap((pod) => inboundEntries(pod, site)),
    upstreams: {
      http: upstream('http', STEADY),
      http2: upstream('http2', STEADY),
      ...Object.fromEntries(secured),
      crowds: { ...secure('crowds-http'), policy: 'hash', hashKey: `header:${CROWD_FIELD}` },
      login: { servers: [`${HOST}:${ports.login}`], load: false, timeouts: SHORT_LIVED },
      mirror: { servers: [`${HOST}:${ports.copies}`], load: false, timeouts: SHORT_LIVED },
      copies: upstream('http', PLAIN, SHORT_LIVED),
      'varied-http': upstream('http', variation),
      'varied-http2': upstream('http2', variation),
      [`passing-${edition}`]: upstream('http', variation),
    },
    limits: { memory: '512MiB' },
    probes: { listen: `${HOST}:${ports.probes}` },
    admin: { listen: `${HOST}:${ports.admin}` },
  };
}

function listenerRoutes(edition: number, files: FilterFiles): object[] {
  const toHttp2 = { [POD_FIELD]: 'http2' };
  const filters = { ...passingFilters('listener', files), mirror: MIRROR };
  const { responseHeaders } = filters;
  return [
    { match: { headers: { [PLACE_FIELD]: 'inbound' } }, upstream: 'crowds' },
    ...pathRoutes('listener', files, { upstream: 'http' }),
    ...SECURED.flatMap((way) => [
      {
        match: { headers: { ...toHttp2, [WAY_FIELD]: way } },
        upstream: `${way}-http2`,
        ...filters,
      },
      { match: { headers: { [WAY_FIELD]: way } }, upstream: `${way}-http`, ...filters },
    ]),
    { match: { headers: toHttp2 }, split: { http2: 1, 'varied-http2': 1 }, ...filters },
    {
      split: { http: 1, 'varied-http': 1 },
      ...filters,
      responseHeaders: { ...responseHeaders, add: { [EDITION_FIELD]: String(edition) } },
    },
  ];
}

function inboundEntries(pod: PodPorts, { certificate: tls, files }: Site): object[] {
  const open = { match: { exact: CHECK.path } };
  const mirrored = { ...passingFilters('inbound', files), mirror: MIRROR };
  const entry = (listen: number, app: 'http' | 'http2', routes: object[]) => ({
    listen: `${HOST}:${listen}`,
    app: `${HOST}:${pod[app]}`,
    protocol: protocolOf(app),
    timeouts: SHORT_LIVED,
    tls,
    routes: [open, ...routes],
  });
  return [
    { ...entry(pod['inbound-http'], 'http', [mirrored]), maxInFlight: APP_LIMIT },
    { ...entry(pod['inbound-http2'], 'http2', [mirrored]), maxInFlight: APP_LIMIT },
    // A crowd cannot be declined, so behind a limit it would overload a slowed pod.
    entry(pod['crowds-http'], 'http', [...pathRoutes('inbound', files), mirrored]),
  ];
}

function protocolOf(port: PortName): string {
  return port.endsWith('http2') ? 'http2' : 'http1';
}

function upstream(port: PortName, { connect, ...variation }: Variation, timeouts = {}): object {
  return {
    service: `${SERVICE}:${port}`,
    protocol: protocolOf(port),
    passive: { failTimeout: '2s', maxBackOff: '4s' },
    hedge: { budget: '20%' },
    // So that a spent budget is never the reason for a failure.
    retry: { minPerSecond: 100 },
    timeouts: { connect, headers: `${TIMEOUT_MS}ms`, idle: `${TIMEOUT_MS}ms`, ...timeouts },
    ...variation,
  };
}
