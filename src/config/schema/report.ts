import { isLoopback } from '../../wire/net/address.js';
import {
  httpUrl,
  integer,
  listenAddress,
  matching,
  oneOf,
  port,
  regex,
  scalar,
  socketAddress,
  text,
} from '../formats.js';
import { never, withRules } from '../rules.js';
import {
  list,
  map,
  oneOrMore,
  optional,
  required,
  section,
  setting,
  type Infer,
} from '../shape.js';
import { queue } from './balancing.js';
import { portMtls } from './identity.js';
import { MTLS_RULES, trustedProxies } from './listener.js';
import { inboundRoute } from './route.js';
import { maxInFlight } from './source.js';
import { serverTls } from './tls.js';
import { protocol, timeoutsWith } from './upstream.js';

const entry = section({
  listen: required(listenAddress, 'Where callers send their traffic.'),
  app: required(socketAddress, 'Where the app listens.'),
  protocol: optional(
    protocol,
    'What the app speaks. Default: HTTP/2 for gRPC calls, and HTTP/1.1 for the rest.',
  ),
  routes: setting(
    list(inboundRoute),
    [],
    'Filters. The first match wins, and the rest pass as is.',
  ),
  tls: optional(serverTls, 'Terminates TLS. Of a list, the certificate is chosen by SNI.'),
  mtls: portMtls,
  trustedProxies,
  maxInFlight: optional(
    maxInFlight,
    'Requests that the app has at once, at most, from all callers.',
  ),
  streams: setting(
    oneOf('idle', 'work'),
    'idle',
    'With `work`, as for a model server, an open stream counts as load and keeps its place under `maxInFlight`.',
  ),
  queue: setting(queue, {}, 'For requests that find the app at `maxInFlight`.'),
  timeouts: setting(
    timeoutsWith('1h', 'As for an upstream, but long: each caller has its own.'),
    {},
    'How long the app may take.',
  ),
});

export const inbound = withRules(
  entry,
  never(
    ({ listen, app }) =>
      listen.port === app.port && (listen.host === app.host || (!listen.host && isLoopback(app))),
    'is the port of the app itself; callers need another, such as :7143',
    'listen',
  ),
  ...MTLS_RULES,
);

const cores = scalar('a number of cores such as 2 or 500m', (value) => {
  const amount = /^\d+(\.\d+)?m?$/.test(value) ? parseFloat(value) : 0;
  return amount > 0 ? amount / (value.endsWith('m') ? 1000 : 1) : undefined;
});

const metricName = matching('a Prometheus name', /^[a-z_:][\w:]*$/i);

const gauge = section({
  url: required(
    httpUrl,
    "The app's Prometheus page, read at most five times a second. It may have a login, and may take 1 s and 8 MiB.",
  ),
  name: required(metricName, 'The gauge. Its series are added up.'),
  labels: setting(map(metricName, text), {}, 'Only series with these labels count.'),
});

export const report = withRules(
  section({
    source: setting(
      oneOf('auto', 'requests', 'cpu', 'sockets', 'loadavg', 'gauge'),
      'auto',
      'What is reported as the load.',
    ),
    rateLimit: setting(
      integer(1, 1e6),
      10,
      'Polls a second from one client address; beyond it, 429.',
    ),
    process: optional(
      regex,
      "For `cpu`: matches the command lines of the app's processes. Default: with `shareProcessNamespace`, all in the pod but the sidecar's; else Plimsoll's own cgroup.",
    ),
    cpuLimit: optional(cores, "For `cpu`: the app's limit. Default: the cgroup's, else all cores."),
    ports: optional(
      oneOrMore(port),
      "For `sockets`: the app's ports. Default: all that listen, but Plimsoll's.",
    ),
    gauge: optional(gauge, 'For `gauge`: where to read it.'),
    haproxyListen: optional(listenAddress, "A port that speaks HAProxy's agent protocol."),
  }),
  never((it) => it.source === 'gauge' && !it.gauge, 'is required with source: gauge', 'gauge'),
);

export type InboundConfig = Infer<typeof inbound>;
export type ReportConfig = Infer<typeof report>;
