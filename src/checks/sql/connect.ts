// Finds the server to ask, and logs in with or without TLS, as the URL's own client would.
import type { Role } from '../../config/database-url/postgres.js';
import { codeOf, messageOf } from '../../support/errors.js';
import { firstToSucceed } from '../../support/first-to-succeed.js';
import type { Address } from '../../wire/net/address.js';
import { connectFailure, Failure } from '../../wire/net/failure.js';
import { SqlConnection, type SqlContext, type TlsMode } from './connection.js';

const IN_RECOVERY = 'SELECT pg_catalog.pg_is_in_recovery()';
const READ_ONLY = 'SHOW transaction_read_only';

/** For each role: a query, the value that a server in that role returns, and the error for any other value. */
const ROLE_TESTS: Readonly<Record<Exclude<Role, 'any'>, readonly [string, string, string]>> = {
  primary: [IN_RECOVERY, 'f', 'it is a standby'],
  standby: [IN_RECOVERY, 't', 'it is not a standby'],
  'read-write': [READ_ONLY, 'off', 'it is read-only'],
  'read-only': [READ_ONLY, 'on', 'it is not read-only'],
};

/** SQLSTATEs for a bad login or database. These would fail on every server, so clients try no other. */
const WRONG_LOGIN = /^(28|3D)/;

export interface ConnectedServer {
  readonly connection: SqlConnection;
  readonly role: Role;
}

export async function confirmRole({ connection, role }: ConnectedServer): Promise<void> {
  if (role === 'any') return;
  const [query, value, otherwise] = ROLE_TESTS[role];
  if ((await connection.firstValue(query)) !== value) throw new Error(otherwise);
}

/** Tries the servers in order. One that does not respond delays the next by at most its share of the time limit. */
export async function connect(
  context: SqlContext,
  limitMs: number,
  signal: AbortSignal,
): Promise<ConnectedServer> {
  const { config, driver, clock } = context;
  const servers = [config.address, ...config.alternates];
  const reasons = new Map<Address, string>();
  const tries = (config.url?.roles ?? ['any']).flatMap((role) =>
    servers.map((address) => async (own: AbortSignal) => {
      try {
        return await find(address, role, context, own);
      } catch (error) {
        reasons.set(address, reasonOf(error));
        throw error;
      }
    }),
  );
  try {
    return await firstToSucceed(tries, {
      clock,
      signal,
      attemptDelayMs: limitMs / (tries.length + 1),
      isFinal: (error) => WRONG_LOGIN.test(driver.sqlStateOf(error.cause ?? error) ?? ''),
      discard: ({ connection }) => void connection.close(),
    });
  } catch (cause) {
    const each = [...reasons].map(([{ text }, why]) =>
      servers.length > 1 ? `${text}: ${why}` : why,
    );
    throw new Error(each.join('; '), { cause });
  }
}

export function reasonOf(error: unknown): string {
  const isNetworkError = /^E[A-Z]+$|^EAI_|CERT|SIGNATURE|^ERR_(SSL|TLS)/.test(codeOf(error) ?? '');
  return messageOf(isNetworkError ? connectFailure(error) : error);
}

async function find(
  address: Address,
  role: Role,
  context: SqlContext,
  signal: AbortSignal,
): Promise<ConnectedServer> {
  const server = { connection: await logIn(address, context, signal), role };
  const close = (): void => void server.connection.close();
  signal.addEventListener('abort', close);
  try {
    await confirmRole(server);
    return server;
  } catch (error) {
    close();
    throw error;
  } finally {
    signal.removeEventListener('abort', close);
  }
}

async function logIn(
  address: Address,
  context: SqlContext,
  signal: AbortSignal,
): Promise<SqlConnection> {
  const [use, next] = tlsModesOf(address, context);
  const first = new SqlConnection(address, context);
  try {
    await first.logIn(use, signal);
    return first;
  } catch (error) {
    // An error that is a `Failure` came before there was a connection.
    const isWorthRetrying = first.isSecure
      ? context.driver.mayBeTlsProblem(error)
      : use === 'never' && !(error instanceof Failure);
    if (!next || !isWorthRetrying || signal.aborted) throw error;
    const second = new SqlConnection(address, context);
    await second.logIn(next, signal).catch((cause: unknown) => {
      throw new Error([...new Set([error, cause].map(reasonOf))].join(', and then '), { cause });
    });
    return second;
  }
}

/** The TLS mode to try first, and the fallback if there is one. */
function tlsModesOf({ path }: Address, { config }: SqlContext): readonly [TlsMode, TlsMode?] {
  const { tls } = config;
  // libpq uses no TLS on a Unix socket, and MySQL's clients only when it is required.
  if (!tls || (path && (tls.clear ?? config.type === 'postgres'))) return ['never'];
  if (!tls.clear || config.url?.directTls) return ['always'];
  return tls.clear === 'fallback' ? ['if offered', 'never'] : ['never', 'if offered'];
}
