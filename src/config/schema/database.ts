// Checks that log in somewhere. Each takes a URL, separate settings, or both; the settings win.
import type { Address } from '../../wire/net/address.js';
import { databaseUrl, type DatabaseUrl } from '../database-url/index.js';
import type { DatabaseTls } from '../database-url/tls.js';
import { address, oneOf, pattern, port, secret, text } from '../formats.js';
import { derived } from '../rules.js';
import { optional, section, setting, type Shape } from '../shape.js';
import { clientTls } from './tls.js';

export interface Login {
  readonly address: Address | undefined;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly database: string | undefined;
  readonly tls: DatabaseTls | false | undefined;
}

const LOGIN = {
  address: optional(address, 'The server.'),
  port: optional(port, 'Another port of the backend, or of the host in `readiness.target`.'),
  user: optional(text, 'Who logs in.'),
  password: optional(secret, 'Best given as `${NAME}`.'),
  tls: optional(clientTls, 'TLS. Default: as the URL says, else none.'),
};

/** Each part of the login is its own setting, or else what the URL has. */
function withLogin<T extends Partial<Login> & { readonly url: DatabaseUrl | undefined }>(
  shape: Shape<T>,
): Shape<Omit<T, keyof Login> & Login> {
  return derived<T, Login>(shape, {
    address: (it) => it.address ?? it.url?.servers[0],
    user: (it) => it.user ?? it.url?.user,
    password: (it) => it.password ?? it.url?.password,
    database: (it) => it.database ?? it.url?.database,
    tls: (it) => it.tls ?? it.url?.tls,
  });
}

const SQL = {
  ...LOGIN,
  database: optional(text, 'The database to connect to.'),
  query: setting(text, 'SELECT 1', 'Must succeed.'),
  expect: optional(pattern, 'Must be in the first column of the first row.'),
};

const URL_DOC = 'The servers, the login and TLS, in one.';

export const postgresCheck = withLogin(
  section({
    type: setting(oneOf('postgres'), 'postgres', 'Logs in and runs a query.'),
    url: optional(databaseUrl('postgres'), URL_DOC),
    ...SQL,
  }),
);

export const mysqlCheck = withLogin(
  section({
    type: setting(oneOf('mysql'), 'mysql', 'Logs in to MySQL or MariaDB and runs a query.'),
    url: optional(databaseUrl('mysql'), URL_DOC),
    ...SQL,
  }),
);

export const redisCheck = withLogin(
  section({
    type: setting(oneOf('redis'), 'redis', 'Logs in, if there is a password, and sends PING.'),
    url: optional(databaseUrl('redis'), 'The server and the login; `rediss` is TLS.'),
    ...LOGIN,
  }),
);
