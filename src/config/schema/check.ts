// The types of check, shared by readiness checks and by an upstream's health check.
import { isIP } from 'node:net';
import { addressOfUrl, type Address } from '../../wire/net/address.js';
import {
  address,
  boolean,
  fieldText,
  hostName,
  httpUrl,
  integer,
  matching,
  method,
  oneOf,
  path,
  pattern,
  percentage,
  port,
  scalar,
  secret,
  statusRange,
  token,
  upstreamName,
} from '../formats.js';
import { refuse } from '../mistake.js';
import { derived, never, withRules } from '../rules.js';
import {
  map,
  oneOrMore,
  optional,
  refine,
  required,
  section,
  setting,
  type Infer,
  type Shape,
} from '../shape.js';
import { mysqlCheck, postgresCheck, redisCheck } from './database.js';
import { clientTls } from './tls.js';

const SERVER = {
  address: optional(address, 'The server. Default: the backend, or `readiness.target`.'),
  port: optional(port, 'Another port of that default.'),
  tls: optional(
    clientTls,
    'TLS. Default: as the URL, or the upstream on its traffic port, has it.',
  ),
};

const RESERVED_HEADERS =
  /^(connection|content-length|expect|keep-alive|te|transfer-encoding|upgrade)$/i;
const requestHeader = refine(token, (name) =>
  RESERVED_HEADERS.test(name) ? refuse('is set by Plimsoll') : name,
);

const expectation = section({
  status: setting(oneOrMore(statusRange), 200, 'The statuses that pass.'),
  headers: setting(
    map(token, pattern),
    {},
    'Headers that the response must have, and what is in each.',
  ),
  body: optional(pattern, 'Must be in the first 256 KiB of the decoded body.'),
  bodyNot: optional(pattern, 'Must not be.'),
});

const request = section({
  type: setting(oneOf('http'), 'http', 'Sends a request. Redirects are not followed.'),
  url: optional(httpUrl, 'The server and the path in one.'),
  path: optional(path, 'What is requested. Default: `/`.'),
  ...SERVER,
  protocol: optional(
    oneOf('http1', 'http2'),
    "Default: the upstream's on its traffic port, else `http1`.",
  ),
  method: setting(method, 'GET', 'The method.'),
  host: optional(fieldText, 'The `Host` header. Default: the address.'),
  headers: setting(map(requestHeader, fieldText), {}, 'Further headers.'),
  body: optional(secret, "The request's body."),
  expect: setting(expectation, {}, 'What passes.'),
  keepAlive: setting(boolean, false, 'Keeps the connection of a check that passed.'),
});

const http = derived(
  withRules(
    request,
    never((it) => it.url && (it.path ?? it.address), 'takes the place of path and address', 'url'),
    never((it) => it.method === 'CONNECT', 'cannot be CONNECT', 'method'),
  ),
  {
    address: (it) => (it.url ? addressOfUrl(it.url) : it.address),
    /** `readiness.target`, if the check is a bare path that was resolved against it. */
    base: (): URL | undefined => undefined,
  },
);

const tcp = section({
  type: setting(oneOf('tcp'), 'tcp', 'Connects.'),
  ...SERVER,
  send: optional(secret, 'Sent once connected.'),
  expect: optional(pattern, 'Must be in the first 64 KiB received.'),
});

const udp = withRules(
  section({
    type: setting(oneOf('udp'), 'udp', 'Sends one datagram.'),
    address: SERVER.address,
    port: SERVER.port,
    send: optional(secret, 'What is sent. Default: a line feed.'),
    sendHex: optional(
      matching('pairs of hex digits', /^([\da-fA-F]{2} ?)+$/),
      'The same, as bytes.',
    ),
    expect: optional(pattern, 'Must be in the reply. With none, only a refusal fails.'),
  }),
  never((it) => it.send && it.sendHex, 'takes only one of send and sendHex'),
);

const tls = withRules(
  section({
    type: setting(oneOf('tls'), 'tls', 'Shakes hands, and verifies the certificate.'),
    ...SERVER,
    minValidDays: setting(integer(0, 36_500), 0, 'Days that the certificate must still be valid.'),
  }),
  never((it) => it.tls === false, 'cannot be false in a tls check', 'tls'),
);

const grpc = section({
  type: setting(oneOf('grpc'), 'grpc', 'Asks the standard health service.'),
  ...SERVER,
  service: optional(token, 'The service asked about. Default: the whole server.'),
});

const dns = section({
  type: setting(oneOf('dns'), 'dns', 'Resolves a name.'),
  host: required(hostName, 'Must have an address.'),
  server: optional(
    withRules(
      address,
      never((it) => !isIP(it.host), 'must be an IP address and port'),
    ),
    "The DNS server to ask. Default: the system's resolver, with its search domains and hosts file.",
  ),
});

/** A number of backends, or a fraction of them. */
export type Quorum = { readonly count: number } | { readonly share: number };

const quorum: Shape<Quorum> = refine(
  scalar('a count, or a percentage such as 50%', (text) =>
    /^\d+$|%$/.test(text) ? text : undefined,
  ),
  (text, context) =>
    text.endsWith('%') ? { share: percentage.read(text, context) } : { count: Number(text) },
);

const upstream = section({
  type: setting(oneOf('upstream'), 'upstream', "Counts an upstream's healthy backends."),
  upstream: required(upstreamName, 'Which one.'),
  minHealthy: setting(quorum, 1, 'How many must be healthy. A percentage needs at least one.'),
});

/** The types that query a server, and so can be run against each backend. */
export const SERVER_CHECKS = {
  http,
  tcp,
  udp,
  tls,
  grpc,
  postgres: postgresCheck,
  mysql: mysqlCheck,
  redis: redisCheck,
};
export const CHECKS = { ...SERVER_CHECKS, dns, upstream };

export type CheckOf<T extends keyof typeof CHECKS> = Infer<(typeof CHECKS)[T]>;
export type ServerCheckConfig = CheckOf<keyof typeof SERVER_CHECKS>;

/** A check whose server's address has been resolved. */
export type Addressed<C extends ServerCheckConfig> = C & {
  readonly address: Address;
  /** The further servers of a database's URL. */
  readonly alternates: readonly Address[];
};
export type AddressedCheckConfig = Addressed<ServerCheckConfig> | CheckOf<'dns' | 'upstream'>;
