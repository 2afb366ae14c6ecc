import {
  boolean,
  duration,
  integer,
  matching,
  oneOf,
  path,
  percentage,
  port,
  socketAddress,
  statusRange,
  switchable,
} from '../formats.js';
import { Collector } from '../mistake.js';
import { oneOrMore, optional, refine, section, setting, type Infer } from '../shape.js';
import { BALANCING, hashKey, queue, sticky } from './balancing.js';
import { backendCheck } from './health.js';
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
  timeout: setting(duration, '100ms', 'Time for the whole answer to a poll.'),
  budget: setting(integer(1, 10_000), 50, 'Polls a second for the whole upstream, at most.'),
});

const retry = section({
  attempts: setting(integer(0, 10), 2, 'Further tries after the first; 0 for none.'),
  statuses: setting(
    oneOrMore(statusRange, true),
    [],
    'Answers on which an idempotent request is retried.',
  ),
  onTimeout: setting(boolean, false, 'Retries an idempotent request after `timeouts.headers`.'),
  budget: setting(percentage, '20%', 'Retries as a share of the requests of the last 10 seconds.'),
  minPerSecond: setting(integer(0, 10_000), 3, 'Retries a second allowed on top of the budget.'),
});

export const TIMEOUTS = {
  connect: setting(duration, '1s', 'Time to connect, the TLS handshake included.'),
  headers: setting(duration, '60s', "Time from the end of the upload to the answer's head."),
  idle: setting(duration, '1h', 'Silence in the middle of a body or a tunnel.'),
};

const timeouts = section(TIMEOUTS);

export const protocol = oneOf('http1', 'http2');

export const upstream = refine(
  section({
    service: optional(service, 'The Kubernetes Service whose ready pods are the backends.'),
    servers: optional(servers, 'A fixed list of backends.'),
    dns: optional(dns, 'A name whose A and AAAA records, or SRV records, are the backends.'),
    fallback: optional(socketAddress, 'Takes a request when no backend is available.'),
    protocol: setting(protocol, 'http1', 'What the backends speak. gRPC needs `http2`.'),
    tls: setting(clientTls, false, 'TLS to the backends.'),
    proxyProtocol: optional(oneOf('v1', 'v2'), 'Begins each connection with a PROXY header.'),
    ...BALANCING,
    hashKey: optional(hashKey, 'What the two hash policies go by.'),
    sticky: setting(switchable(sticky), false, 'Keeps a client on one backend, by a cookie.'),
    prefer: optional(
      oneOf('zone', 'node'),
      'Keeps traffic near, until the pods there are loaded or unhealthy.',
    ),
    maxInFlight: optional(maxInFlight, 'Requests that this sidecar has on one backend, at most.'),
    queue: setting(queue, {}, 'For requests that find every backend at `maxInFlight`.'),
    load: optional(
      switchable(load),
      'Load polls. `false`: none, and no reports asked for. Default: `true`, but for `dns`.',
    ),
    check: optional(backendCheck, 'An active check of each backend.'),
    retry: setting(retry, {}, 'When a request is sent again.'),
    timeouts: setting(timeouts, {}, 'How long a backend may take.'),
  }),
  (given, context) => {
    const config = { ...given, load: given.load ?? (!given.dns && load.read({}, context)) };
    const { policy } = config;
    const mistakes = new Collector();
    if ([config.service, config.servers, config.dns].filter(Boolean).length !== 1)
      mistakes.add('needs exactly one of service, servers and dns');
    else if (config.prefer && !config.service)
      mistakes.add('needs service, since only Kubernetes tells where a pod is', 'prefer');
    if (config.servers?.length === 0 && !config.fallback)
      mistakes.add('must not be empty', 'servers');
    if (policy === 'lowest-report' && !config.load)
      mistakes.add('lowest-report needs load reports, but load is false', 'policy');
    if (policy.endsWith('hash')) {
      if (!config.hashKey) mistakes.add(`is required with policy: ${policy}`, 'hashKey');
    } else {
      for (const key of ['hashKey', 'hashLoadBound'] as const)
        if (config[key]) mistakes.add('needs policy: hash or consistent-hash', key);
    }
    mistakes.throwIfAny();
    return config;
  },
);

export type UpstreamConfig = Infer<typeof upstream>;
export type LoadConfig = Infer<typeof load>;
export type RetryConfig = Infer<typeof retry>;
export type TimeoutsConfig = Infer<typeof timeouts>;
