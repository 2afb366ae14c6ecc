// Takes a connection string apart. `URL` cannot: it knows no `jdbc:`, no list of hosts and no Go DSN.
import { unescape } from 'node:querystring';

export type Product = 'postgres' | 'mysql' | 'redis';

const SCHEMES: Readonly<Record<Product, readonly string[]>> = {
  postgres: ['postgres', 'postgresql'],
  mysql: ['mysql', 'mariadb'],
  redis: ['redis', 'rediss'],
};

export interface UrlParts {
  readonly product: Product;
  readonly scheme: string;
  readonly user: string;
  /** Undefined if the login has no colon. */
  readonly password: string | undefined;
  /** Each `host`, `host:port` or socket. */
  readonly servers: readonly string[];
  readonly database: string;
  readonly options: readonly (readonly [name: string, value: string])[];
}

/** JDBC's multi-host modes are accepted and ignored: a check tries the hosts in order. */
const START = /^(jdbc:)?([a-z]+)(?::(?:loadbalance|replication|sequential|failover))?:\/\//i;
const REST = /^(?:([^/?]*)@)?([^/?@]*)(?:\/([^?]*))?(?:\?(.*))?$/s;
/** `user:password@tcp(host:port)/database?options` */
const GO_DSN = /^(?:(.*)@)?(?:tcp[46]?|unix)\(([^()]+)\)(?:\/([^?]*))?(?:\?(.*))?$/s;

/** The product that a URL's scheme names, if any. */
export function productOf(url: string): Product | undefined {
  const scheme = START.exec(url)?.[2]?.toLowerCase() ?? '';
  return (Object.keys(SCHEMES) as Product[]).find((product) => SCHEMES[product].includes(scheme));
}

/** Returns undefined if `url` is not a connection string of this product. */
export function splitUrl(url: string, product: Product): UrlParts | undefined {
  const [start = '', jdbc, scheme = product] = START.exec(url) ?? [];
  if (start && productOf(url) !== product) return undefined;
  // The one fragment in use is that of Redis's Rust client.
  const isInsecure = product === 'redis' && url.endsWith('#insecure');
  const rest = url.slice(start.length, isInsecure ? url.lastIndexOf('#') : undefined);
  const parts = (product === 'mysql' && GO_DSN.exec(rest)) || (start && REST.exec(rest));
  if (!parts) return undefined;
  const [, login = '', servers = '', database = '', query = ''] = parts;

  // Go's DSN does not percent-decode its login, and libpq does not read `+` as a space.
  const decodeLogin = start ? unescape : String;
  const keepsPlus = product === 'postgres' && !jdbc;
  const options = [...query.split('&'), isInsecure ? 'insecure' : ''].flatMap((option) => {
    const [name, value = ''] = cut(option, '=');
    const spaced = keepsPlus && name !== 'options' ? value : value.replaceAll('+', ' ');
    return name ? [[unescape(name), unescape(spaced)] as const] : [];
  });
  // An unescaped / or ? in a password would turn its start into the host, which is shown.
  if (database.includes('@') || options.some(([name]) => name.includes('@'))) return undefined;

  const [user, password] = cut(login, ':');
  return {
    product,
    scheme: scheme.toLowerCase(),
    user: decodeLogin(user),
    password: password && decodeLogin(password),
    servers: servers.split(',').map((server) => unescape(server)),
    database: unescape(database),
    options,
  };
}

function cut(text: string, separator: string): [string, string?] {
  const at = text.indexOf(separator);
  return at < 0 ? [text] : [text.slice(0, at), text.slice(at + 1)];
}
