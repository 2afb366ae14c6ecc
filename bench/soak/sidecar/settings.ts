import type { Random } from '../../../src/support/clock.js';
import { HOST } from '../../support/ports.js';
import { pick } from '../../support/random.js';
import { SERVER_NAME, type Certificate } from '../certificate.js';
import { COPY_FIELD, WAY_FIELD } from '../orders.js';
import type { PodPorts, PortName } from '../pod/messages.js';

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
  readonly ports: Readonly<Record<'proxy' | 'tls' | 'copies' | 'admin' | 'probes', number>>;
  readonly certificate: Certificate;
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
const CACHE = { ttl: '500ms', staleWhileRevalidate: '500ms', staleIfError: '5s' };
const SECURED = ['tls', 'inbound'] as const;

/** Most traffic goes to upstreams that never change, so that no reload sweeps their leaks away. */
export function settingsOf(edition: number, variation: Variation, site: Site): object {
  const { ports, certificate: tls, pods } = site;
  const grpc = { prefix: '/shop.Orders' };
  const mirror = { upstream: 'mirror', share: '30%', timeout: '2s' };
  const routes = [
    { match: { prefix: '/pages' }, upstream: 'http', cache: CACHE },
    ...SECURED.flatMap((way) => [
      { match: { ...grpc, headers: { [WAY_FIELD]: way } }, upstream: `${way}-grpc` },
      { match: { headers: { [WAY_FIELD]: way } }, upstream: `${way}-http`, mirror },
    ]),
    { match: grpc, split: { grpc: 1, 'varied-grpc': 1 } },
    {
      split: { http: 1, 'varied-http': 1 },
      mirror,
      responseHeaders: { set: { [EDITION_FIELD]: String(edition) } },
    },
  ];
  const secured = SECURED.flatMap((way) => [`${way}-http`, `${way}-grpc`] as const).map(
    (port): [string, object] => [
      port,
      { ...upstream(port, STEADY, SHORT_LIVED), tls: { ca: tls.cert, serverName: SERVER_NAME } },
    ],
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
    ],
    // Too small for all the pages, so that some are always leaving.
    cache: { size: '200KiB' },
    inbound: pods.flatMap((pod) =>
      (['http', 'grpc'] as const).map((port) => ({
        listen: `${HOST}:${pod[`inbound-${port}`]}`,
        app: `${HOST}:${pod[port]}`,
        protocol: protocolOf(port),
        timeouts: SHORT_LIVED,
        maxInFlight: APP_LIMIT,
        tls,
      })),
    ),
    upstreams: {
      http: upstream('http', STEADY),
      grpc: upstream('grpc', STEADY),
      ...Object.fromEntries(secured),
      mirror: { servers: [`${HOST}:${ports.copies}`], load: false, timeouts: SHORT_LIVED },
      copies: upstream('http', PLAIN, SHORT_LIVED),
      'varied-http': upstream('http', variation),
      'varied-grpc': upstream('grpc', variation),
      [`passing-${edition}`]: upstream('http', variation),
    },
    probes: { listen: `${HOST}:${ports.probes}` },
    admin: { listen: `${HOST}:${ports.admin}` },
  };
}

function protocolOf(port: PortName): string {
  return port.endsWith('grpc') ? 'http2' : 'http1';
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
