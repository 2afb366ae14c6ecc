import {
  address,
  boolean,
  delay,
  duration,
  integer,
  matching,
  oneOf,
  path,
  percentage,
  port,
  scalar,
  statusRange,
  switchable,
} from '../formats.js';
import { refuse } from '../mistake.js';
import {
  list,
  oneOrMore,
  optional,
  refine,
  required,
  section,
  setting,
  shorthand,
  type Infer,
} from '../shape.js';
import { backendCheck, passive } from './health.js';
import { clientTls } from './tls.js';

export interface ServiceReference {
  readonly name: string;
  readonly namespace: string | undefined;
  /** A name or number among the Service's ports. */
  readonly port: string | number | undefined;
}

const LABEL = '[a-z0-9](?:[a-z0-9-]{0,61}[a-z0-9])?';
const SERVICE = new RegExp(
  `^(${LABEL})(?:\\.(${LABEL})(?:\\.svc(?:\\.${LABEL})*\\.?)?)?(?::(${LABEL}))?$`,
);

const service = scalar(
  'a Service as name[.namespace][:port]',
  (text): ServiceReference | undefined => {
    const [, name, namespace, port] = SERVICE.exec(text) ?? [];
    if (name === undefined) return undefined;
    if (!/^\d+$/.test(port ?? '')) return { name, namespace, port };
    const number = Number(port);
    return number >= 1 && number <= 65535 ? { name, namespace, port: number } : undefined;
  },
);

const server = shorthand(
  address,
  () => 'address',
  section({
    address: required(address, 'Where the server listens.'),
    weight: setting(integer(1, 1000), 1, 'Its capacity, relative to the other servers.'),
  }),
);

export const servers = refine(list(server), (all) => {
  const seen = new Set<string>();
  all.forEach(({ address: { text } }, index) => {
    if (seen.has(text)) refuse(`${text} is listed twice; use weight to send it more`, index);
    seen.add(text);
  });
  return all;
});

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

/** What the library's balancer takes too. */
export const BALANCING = {
  policy: setting(oneOf('least-load', 'lowest-report'), 'least-load', 'How a backend is chosen.'),
  passive: setting(switchable(passive), true, 'Ejects backends that fail requests.'),
  slowStart: setting(
    delay,
    '0s',
    'Time over which a new or recovered backend gets its full share.',
  ),
  strict: setting(
    boolean,
    false,
    'With no healthy backend: `true` answers 503, `false` tries the others.',
  ),
};

export const upstream = refine(
  section({
    service: optional(service, 'The Kubernetes Service whose ready pods are the backends.'),
    servers: optional(servers, 'A fixed list of backends.'),
    fallback: optional(address, 'Takes a request when no backend is available.'),
    protocol: setting(protocol, 'http1', 'What the backends speak. gRPC needs `http2`.'),
    tls: setting(clientTls, false, 'TLS to the backends.'),
    ...BALANCING,
    load: setting(switchable(load), true, 'Load polls. `false`: none, and no reports asked for.'),
    check: optional(backendCheck, 'An active check of each backend.'),
    retry: setting(retry, {}, 'When a request is sent again.'),
    timeouts: setting(timeouts, {}, 'How long a backend may take.'),
  }),
  (config) => {
    if (!config.service === !config.servers) refuse('needs exactly one of service and servers');
    if (config.servers?.length === 0 && !config.fallback) refuse('must not be empty', 'servers');
    if (config.policy === 'lowest-report' && !config.load) {
      refuse('lowest-report needs load reports, but load is false', 'policy');
    }
    return config;
  },
);

export type UpstreamConfig = Infer<typeof upstream>;
export type LoadConfig = Infer<typeof load>;
export type RetryConfig = Infer<typeof retry>;
export type TimeoutsConfig = Infer<typeof timeouts>;
