// The one schema. Types, defaults, flags, variables and the reference page all come from it.
import { isLoopback } from '../../wire/net/address.js';
import { boolean, delay, duration, listenAddress, matching, name, oneOf } from '../formats.js';
import { derived, never, withRules } from '../rules.js';
import { list, map, optional, section, setting, type Infer } from '../shape.js';
import { cacheStore } from './filters/answers.js';
import { identity } from './identity.js';
import { limits, listener } from './listener.js';
import { readiness } from './readiness.js';
import {
  distinctPorts,
  fitForLayer4,
  mtlsHasIdentity,
  portNumbersFor,
  withLayer4,
  withPortNumbers,
} from './relations.js';
import { inbound, report } from './report.js';
import { resolver } from './resolver.js';
import type { FilteredRoute } from './route.js';
import { tracing } from './tracing.js';
import { upstream } from './upstream.js';
import { withUpstreamPorts } from './wired.js';

export const kubernetes = section({
  api: setting(
    oneOf('endpointslices', 'endpoints'),
    'endpointslices',
    'What is watched for a `service`. `endpoints` is the deprecated v1 API.',
  ),
  requireAccess: setting(
    boolean,
    true,
    'The pod is not ready while the API server has only ever refused to list a Service that it started with.',
  ),
  node: optional(name, 'The node that this pod runs on, for `prefer`.'),
  zone: optional(name, "Its zone. Default: that of a backend on this pod's node."),
});

const probes = section({
  listen: setting(listenAddress, ':7141', 'Where the probes and `/metrics` are served.'),
});

const admin = withRules(
  section({
    listen: setting(
      listenAddress,
      '127.0.0.1:7142',
      'Where the status page and `/api/…` are served.',
    ),
    token: optional(
      matching('visible ASCII characters, with no space', /^[!-~]*$/, { secret: true }),
      'Asked of every request, as a bearer token. Required when `listen` is beyond loopback.',
    ),
  }),
  never(
    (it) => !it.token && !isLoopback(it.listen),
    'is beyond loopback, so admin.token must be set',
    'listen',
  ),
);

const shutdown = section({
  delay: setting(delay, '0s', 'How long to go on serving after SIGTERM, while not ready.'),
  timeout: setting(duration, '25s', 'Time from SIGTERM to exit, at most, the delay included.'),
});

const log = section({
  level: setting(oneOf('debug', 'info', 'warn', 'error', 'silent'), 'info', 'The least logged.'),
  access: setting(boolean, false, 'Logs a line for each request.'),
});

const sections = section({
  listeners: optional(
    list(listener),
    "Ports for the app's outgoing traffic. Default: one, when there is an upstream.",
  ),
  inbound: setting(
    list(inbound),
    [],
    'Ports for traffic coming in to the app, to measure its load.',
  ),
  upstreams: setting(map(name, upstream), {}, 'Sets of backends, by name.'),
  identity: optional(
    identity,
    "This pod's SPIFFE identity, for `mtls`. The files are followed as they change.",
  ),
  cache: setting(cacheStore, {}, 'The one store of all routes that have `cache`.'),
  kubernetes: setting(kubernetes, {}, 'How Services are followed.'),
  resolver: setting(resolver, {}, 'How the names in `dns` and `servers` are resolved.'),
  readiness: setting(readiness, {}, "What decides this pod's readiness."),
  report: setting(report, {}, "How this pod's own load is measured and told."),
  probes: setting(probes, {}, 'The read-only port for the kubelet and Prometheus.'),
  admin: setting(admin, {}, 'The port for operators.'),
  limits: setting(
    limits,
    {},
    'Bounds on what clients can hold, over all listeners together, and again over all inbound entries.',
  ),
  shutdown: setting(shutdown, {}, 'Stopping.'),
  tracing: setting(tracing, {}, 'Spans, by OTLP.'),
  log: setting(log, {}, 'JSON logs, on standard output.'),
});

export const schema = derived(
  withRules(
    derived(sections, {
      listeners: (it, context) =>
        withUpstreamPorts(
          it.listeners ?? (it.upstreams.size > 0 ? [listener.read({}, context)] : []),
          () => it.upstreams,
          context.env ?? {},
        ),
    }),
    never(
      ({ shutdown: it }) => it.delay >= it.timeout,
      'must be shorter than shutdown.timeout, which includes it',
      'shutdown',
      'delay',
    ),
    never(
      (it) => it.report.source === 'requests' && it.inbound.length === 0,
      'requests needs an inbound entry to count them',
      'report',
      'source',
    ),
    distinctPorts,
    fitForLayer4,
    mtlsHasIdentity,
  ),
  { upstreams: (it) => withPortNumbers(withLayer4(it), portNumbersFor(it)) },
);

export type Config = Infer<typeof schema>;
export type KubernetesConfig = Infer<typeof kubernetes>;

/** The routes of all listeners and inbound entries. */
export function routesOf({ listeners, inbound }: Config): FilteredRoute[] {
  return [...listeners, ...inbound].flatMap<FilteredRoute>(({ routes }) => routes);
}
