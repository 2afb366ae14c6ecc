// Checks that log in somewhere. Each takes a URL, separate settings, or both; the settings win.
import { unescape } from 'node:querystring';
import { addressOfUrl, type Address } from '../../wire/net/address.js';
import { address, file, oneOf, pattern, port, scalar, secret, text } from '../formats.js';
import { refuse } from '../mistake.js';
import { derived } from '../rules.js';
import { optional, refine, section, setting, type Context, type Shape } from '../shape.js';
import { clientTls, VERIFIED, type ClientTlsConfig } from './tls.js';

export interface Login {
  readonly address: Address | undefined;
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly database: string | undefined;
  readonly tls: ClientTlsConfig | false | undefined;
}

/** The spellings of PostgreSQL's `sslmode` and MySQL's `ssl-mode` and `ssl`. */
const TLS_MODES = new Map<string, ClientTlsConfig | false>([
  ...['disable', 'disabled', 'false', 'allow', 'prefer', 'preferred'].map(
    (mode) => [mode, false] as const,
  ),
  ...['require', 'required', 'no-verify'].map(
    (mode) => [mode, { ...VERIFIED, verify: false }] as const,
  ),
  ...['true', 'verify-ca', 'verify-full', 'verify-identity'].map(
    (mode) => [mode, VERIFIED] as const,
  ),
]);

function tlsOf({ protocol, searchParams: query }: URL, context: Context): Login['tls'] {
  const mode = query.get('sslmode') ?? query.get('ssl-mode') ?? query.get('ssl');
  if (mode === null) return protocol === 'rediss:' ? VERIFIED : undefined;
  const tls = TLS_MODES.get(mode.toLowerCase().replace('_', '-'));
  if (tls === undefined) refuse('has an unknown sslmode; use disable, require or verify-full');
  const [ca, cert, key] = ['sslrootcert', 'sslcert', 'sslkey'].map((name) => {
    const value = query.get(name);
    return value && value !== 'system' ? file.read(value, context) : undefined;
  });
  return tls && { ...tls, verify: tls.verify || ca !== undefined, ca, cert, key };
}

function loginUrl(schemes: readonly string[], defaultPort: number): Shape<Login> {
  const expected = `a URL such as ${schemes[0] ?? ''}://user:password@host:${defaultPort}, with special characters escaped`;
  const parse = (value: string): URL | undefined => {
    const url = URL.canParse(value.trim()) ? new URL(value.trim()) : undefined;
    // An unescaped / or # in a password would turn its start into the host, which is shown.
    const spills = `${url?.pathname ?? ''}${url?.hash ?? ''}`.includes('@');
    return url?.hostname && schemes.includes(url.protocol.slice(0, -1)) && !spills
      ? url
      : undefined;
  };
  return refine(scalar(expected, parse, { secret: true }), (url, context) => {
    const part = (escaped: string, name: string): string | undefined =>
      escaped === '' ? (url.searchParams.get(name) ?? undefined) : unescape(escaped);
    return {
      address: addressOfUrl(url, defaultPort),
      user: part(url.username, 'user'),
      password: part(url.password, 'password'),
      database: part(url.pathname.slice(1), 'dbname'),
      tls: tlsOf(url, context),
    };
  });
}

const LOGIN = {
  address: optional(address, 'The server.'),
  port: optional(port, 'Another port of the backend, or of the host in `readiness.target`.'),
  user: optional(text, 'Who logs in.'),
  password: optional(secret, 'Best given as `${NAME}`.'),
  tls: optional(clientTls, 'TLS. Default: as the URL says, else none.'),
};

/** Each part of the login is its own setting, or else what the URL has. */
function withLogin<T extends Partial<Login> & { readonly url: Login | undefined }>(
  shape: Shape<T>,
): Shape<Omit<T, keyof Login> & Login> {
  return derived<T, Login>(shape, {
    address: (it) => it.address ?? it.url?.address,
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

const URL_DOC = 'The server, the login and `sslmode`, in one.';

export const postgresCheck = withLogin(
  section({
    type: setting(oneOf('postgres'), 'postgres', 'Logs in and runs a query.'),
    url: optional(loginUrl(['postgres', 'postgresql'], 5432), URL_DOC),
    ...SQL,
  }),
);

export const mysqlCheck = withLogin(
  section({
    type: setting(oneOf('mysql'), 'mysql', 'Logs in to MySQL or MariaDB and runs a query.'),
    url: optional(loginUrl(['mysql', 'mariadb'], 3306), URL_DOC),
    ...SQL,
  }),
);

export const redisCheck = withLogin(
  section({
    type: setting(oneOf('redis'), 'redis', 'Logs in, if there is a password, and sends PING.'),
    url: optional(
      loginUrl(['redis', 'rediss'], 6379),
      'The server and the login; `rediss` is TLS.',
    ),
    ...LOGIN,
  }),
);
