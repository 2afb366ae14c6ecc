import {
  boolean,
  duration,
  integer,
  matching,
  oneOf,
  path,
  percentage,
  port,
  size,
  socketAddress,
  statusRange,
  switchable,
} from '../formats.js';
import { derived, never, withRules } from '../rules.js';
import {
  isRecord,
  oneOrMore,
  optional,
  section,
  setting,
  type Infer,
  type Shape,
} from '../shape.js';
import { affinityKey, BALANCING, hedge, queue, requestKey, sticky } from './balancing.js';
import { backendCheck } from './health.js';
import { upstreamMtls } from './identity.js';
import { dns, maxInFlight, servers, service } from './source.js';
import { clientTls } from './tls.js';

const load = section({
  path: setting(path, '/load_average/', 'What is polled.'),
  port: optional(port, 'A separate port to poll, in plain HTTP/1.1. Default: the traffic port.'),
  metric: setting(
    matching('an ORCA key such as named_metrics.queue', /^[\w.:/-]+$/),
    'auto',
    'Which metric of an ORCA report is the load.',
  ),
  interval: setting(duration, '250ms', 'Time between polls of one backend.'),
  timeout: setting(duration, '100ms', 'Time for the whole response to a poll.'),
  budget: setting(integer(1, 10_000), 50, 'Polls a second for the whole upstream, at most.'),
});

/** The largest message that gRPC takes by default. */
export const MAX_BODY_BYTES = 4 * 1024 * 1024;

const retry = section({
  attempts: setting(integer(0, 10), 2, 'Further tries after the first; 0 for none.'),
  statuses: setting(
    oneOrMore(statusRange, true),
    [],
    'Responses on which an idempotent request is retried.',
  ),
  onTimeout: setting(boolean, false, 'Retries an idempotent request after `timeouts.headers`.'),
  maxBody: setting(
    size,
    `${MAX_BODY_BYTES / 2 ** 20}MiB`,
    'The most of one request that is kept for another try.',
  ),
  budget: setting(percentage, '20%', 'Retries as a share of the requests of the last 10 seconds.'),
  minPerSecond: setting(integer(0, 10_000), 3, 'Retries a second allowed on top of the budget.'),
});

/** `headers` defaults to `fallback`. `grpcHeaders` is the same setting with no default. */
export function timeoutsWith(fallback: string, doc: string): Shape<TimeoutsConfig> {
  const settings = section({
    connect: setting(duration, '1s', 'Time to connect, the TLS handshake included.'),
    headers: setting(duration, fallback, `${doc} For gRPC, only if it is set.`),
    idle: setting(duration, '1h', 'Silence in the middle of a body or a tunnel.'),
    keepAlive: setting(duration, '50s', 'The longest that an idle connection is reused.'),
  });
  return {
    description: settings.description,
    read(written, context) {
      const values = settings.read(written, context);
      const isSet = isRecord(written) && (written.headers ?? undefined) !== undefined;
      return isSet ? { ...values, grpcHeaders: values.headers } : values;
    },
  };
}

const timeouts = timeoutsWith('60s', "Time from the end of the upload to the response's headers.");

export const protocol = oneOf('http1', 'http2');

const settings = section({
  service: optional(service, 'The Kubernetes Service whose ready pods are the backends.'),
  servers: optional(servers, 'A fixed list of backends.'),
  dns: optional(dns, 'A name whose A and AAAA records, or SRV records, are the backends.'),
  fallback: optional(socketAddress, 'Takes a request when no backend is available.'),
  protocol: optional(
    protocol,
    "What the backends speak. Default: HTTP/2 for gRPC calls, and for all if the Service's `appProtocol` says so; else HTTP/1.1.",
  ),
  tls: setting(clientTls, false, 'TLS to the backends.'),
  mtls: upstreamMtls,
  proxyProtocol: optional(oneOf('v1', 'v2'), 'Begins each connection with a PROXY header.'),
  ...BALANCING,
  hashKey: optional(requestKey, 'What the two hash policies go by.'),
  affinity: optional(
    affinityKey,
    "With `least-load`: a key prefers one pod, until another would answer sooner. `prompt` is a model's.",
  ),
  sticky: setting(switchable(sticky), false, 'Keeps a client on one backend, by a cookie.'),
  prefer: optional(
    oneOf('zone', 'node'),
    'Keeps traffic near, until the pods there are loaded or unhealthy.',
  ),
  maxInFlight: optional(maxInFlight, 'Requests that this sidecar has on one backend, at most.'),
  queue: setting(queue, {}, 'For requests that find every backend at `maxInFlight`.'),
  declines: setting(
    integer(0, 10),
    3,
    "How often a busy pod's inbound entry may hand one request back; 0 for never.",
  ),
  hedge: setting(
    switchable(hedge),
    false,
    'Sends one copy of an idempotent request elsewhere when its pod is stuck.',
  ),
  load: optional(
    switchable(load),
    'Load polls. `false`: none, and no reports asked for. Default: `true`, but for `dns`.',
  ),
  check: optional(backendCheck, 'An active check of each backend.'),
  retry: setting(retry, {}, 'When a request is sent again.'),
  timeouts: setting(timeouts, {}, 'How long a backend may take.'),
});

const NEEDS_HASH = 'needs policy: hash or consistent-hash';

export const upstream = withRules(
  derived(settings, { load: (it, context) => it.load ?? (!it.dns && load.read({}, context)) }),
  never(
    (it) => [it.service, it.servers, it.dns].filter(Boolean).length !== 1,
    'needs exactly one of service, servers and dns',
  ),
  never(
    (it) => it.prefer && !it.service && (it.servers ?? it.dns),
    'needs service, since only Kubernetes tells where a pod is',
    'prefer',
  ),
  never((it) => it.affinity && it.policy !== 'least-load', 'needs policy: least-load', 'affinity'),
  never((it) => it.mtls && it.tls, 'cannot go with tls', 'mtls'),
  never((it) => it.servers?.length === 0 && !it.fallback, 'must not be empty', 'servers'),
  never(
    (it) => it.policy === 'lowest-report' && !it.load,
    'lowest-report needs load reports, but load is false',
    'policy',
  ),
  (it, mistakes) => {
    if (!it.policy.endsWith('hash') || it.hashKey) return;
    mistakes.add(`is required with policy: ${it.policy}`, 'hashKey');
  },
  never((it) => !it.policy.endsWith('hash') && it.hashKey, NEEDS_HASH, 'hashKey'),
  never((it) => !it.policy.endsWith('hash') && it.hashLoadBound, NEEDS_HASH, 'hashLoadBound'),
);

export type UpstreamConfig = Infer<typeof upstream>;
export type LoadConfig = Infer<typeof load>;
export type RetryConfig = Infer<typeof retry>;

export interface TimeoutsConfig {
  readonly connect: number;
  readonly headers: number;
  readonly grpcHeaders?: number | undefined;
  readonly idle: number;
  readonly keepAlive: number;
}
