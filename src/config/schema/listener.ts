import { isLoopback } from '../../net/address.js';
import {
  delay,
  duration,
  integer,
  listenAddress,
  matching,
  method,
  oneOf,
  path,
  regex,
  upstreamName,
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
  type Infer,
} from '../shape.js';
import { serverTls } from './tls.js';

export const DEFAULT_LISTEN = '127.0.0.1:7140';

const host = matching('a host such as shop.example', /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i);

const match = refine(
  section({
    host: optional(host, 'The host asked for, in any case and with any port.'),
    prefix: optional(path, 'Whole leading segments of the path.'),
    exact: optional(path, 'The whole path.'),
    regex: optional(regex, 'Matches anywhere in the path unless anchored.'),
    methods: optional(oneOrMore(method), 'The methods that match.'),
  }),
  (config) => {
    const paths = [config.prefix, config.exact, config.regex].filter(Boolean);
    return paths.length > 1 ? refuse('takes only one of prefix, exact and regex') : config;
  },
);

const route = section({
  match: setting(match, {}, 'What a request must have; all that is set must hold.'),
  upstream: required(upstreamName, 'Where it goes.'),
});

export const listener = refine(
  section({
    listen: setting(listenAddress, DEFAULT_LISTEN, 'Where the app sends its traffic.'),
    protocol: setting(oneOf('http'), 'http', '`http` is HTTP/1.1 and HTTP/2 on one port.'),
    upstream: optional(upstreamName, 'Takes the requests that match no route.'),
    routes: setting(list(route), [], 'The first match wins.'),
    tls: optional(serverTls, 'Terminates TLS.'),
  }),
  (config) => {
    if (!isLoopback(config.listen) && !config.upstream && config.routes.length === 0) {
      refuse('a listener beyond loopback must set upstream or routes in the file', 'listen');
    }
    return config;
  },
);

export const limits = section({
  connections: setting(integer(1, 1e6), 10_000, 'Open client connections; beyond it, 503.'),
  inFlight: setting(integer(1, 1e6), 10_000, 'Requests and tunnels in flight; more must wait.'),
  waiting: setting(integer(0, 1e6), 1000, 'Requests that wait for their turn; beyond it, 503.'),
  waitTimeout: setting(duration, '1s', 'How long a request waits for its turn; then 503.'),
  headTimeout: setting(duration, '10s', "Time for a request's head to arrive; then 408."),
  clientIdle: setting(duration, '1h', 'How long a client may stay idle or leave an answer unread.'),
  halfCloseGrace: setting(delay, '2s', "How long a client that sent FIN awaits the answer's head."),
});

export type ListenerConfig = Infer<typeof listener>;
export type RouteConfig = Infer<typeof route>;
export type LimitsConfig = Infer<typeof limits>;
