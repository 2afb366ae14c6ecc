// A database's connection URL, with the meaning that its usual clients give it.
import type { Address } from '../../wire/net/address.js';
import { scalar } from '../formats.js';
import { refine, type Context, type Shape } from '../shape.js';
import { Options, refuseHiddenOption } from './options.js';
import { NO_POSTGRES_OPTIONS, postgresOptionsOf, type PostgresOptions } from './postgres.js';
import { DEFAULT_PORTS, serversOf } from './servers.js';
import { splitUrl, type Product, type UrlParts } from './split.js';
import { tlsOf, type DatabaseTls } from './tls.js';

export interface DatabaseUrl extends PostgresOptions {
  /** In the order to try them. */
  readonly servers: readonly Address[];
  readonly user: string | undefined;
  readonly password: string | undefined;
  readonly database: string | undefined;
  readonly tls: DatabaseTls | false | undefined;
  /** The WORD of `redis://WORD@host`: the password, unless that is given elsewhere. */
  readonly loneWord: string | undefined;
  /** The names of its options that have no effect on a check. */
  readonly unused: readonly string[];
}

export function databaseUrl(product: Product): Shape<DatabaseUrl> {
  const expected = `a URL such as ${product}://user:password@host:${DEFAULT_PORTS[product]}, with special characters escaped`;
  return refine(
    scalar(expected, (text) => splitUrl(text.trim(), product), { secret: true }),
    interpret,
  );
}

function interpret(url: UrlParts, context: Context): DatabaseUrl {
  refuseHiddenOption(url.database);
  const options = new Options(url.options);
  const part = (written: string | undefined, ...names: string[]): string | undefined =>
    [options.text(...names)?.value, written].find(Boolean);
  const isRedis = url.product === 'redis';
  const database = part(url.database, 'dbname', 'database', 'db');
  // PING does not depend on the database.
  if (isRedis && database && database !== '0') options.markUnused({ name: 'database' });

  return {
    servers: serversOf(url, options),
    user: part(url.user, 'user', 'username'),
    password: part(url.password, 'password'),
    database,
    tls: tlsOf(url, options, context),
    loneWord: isRedis && url.password === undefined ? part(url.user) : undefined,
    ...(url.product === 'postgres' ? postgresOptionsOf(options) : NO_POSTGRES_OPTIONS),
    unused: options.finish(),
  };
}
