// Finds the server to ask, and logs in with or without TLS, as the URL's own client would.
import type { Role } from '../../config/database-url/postgres.js';
import { codeOf, messageOf } from '../../support/errors.js';
import { firstToSucceed } from '../../support/first-to-succeed.js';
import type { Address } from '../../wire/net/address.js';
import { connectFailure, Failure } from '../../wire/net/failure.js';
import { SqlConnection, type SqlContext, type TlsUse } from './connection.js';

const IN_RECOVERY = 'SELECT pg_catalog.pg_is_in_recovery()';
const READ_ONLY = 'SHOW transaction_read_only';

/** A query, the value that a server in that role gives, and what any other is. */
const ROLE_TESTS: Readonly<Record<Exclude<Role, 'any'>, readonly [string, string, string]>> = {
  primary: [IN_RECOVERY, 'f', 'it is a standby'],
  standby: [IN_RECOVERY, 't', 'it is not a standby'],
  'read-write': [READ_ONLY, 'off', 'it is read-only'],
  'read-only': [READ_ONLY, 'on', 'it is not read-only'],
};

/** A login or a database that is refused is wrong for all servers, so clients try no other. */
const WRONG_LOGIN = /^(28|3D)/;

export interface Found {
  readonly connection: SqlConnection;
  readonly role: Role;
}

export async function confirmRole({ connection, role }: Found): Promise<void> {
  if (role === 'any') return;
  const [query, value, otherwise] = ROLE_TESTS[role];
  if ((await connection.firstValue(query)) !== value) throw new Error(otherwise);
}

/** A server that is silent holds up the next for its share of the time at most. */
export async function connect(
  context: SqlContext,
  limitMs: number,
  signal: AbortSignal,
): Promise<Found> {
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
      patienceMs: limitMs / (tries.length + 1),
      isFinal: (error) => WRONG_LOGIN.test(driver.refusalOf(error.cause ?? error) ?? ''),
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
  const isOfNetwork = /^E[A-Z]+$|^EAI_|CERT|SIGNATURE|^ERR_(SSL|TLS)/.test(codeOf(error) ?? '');
  return messageOf(isOfNetwork ? connectFailure(error) : error);
}

async function find(
  address: Address,
  role: Role,
  context: SqlContext,
  signal: AbortSignal,
): Promise<Found> {
  const found = { connection: await logIn(address, context, signal), role };
  const close = (): void => void found.connection.close();
  signal.addEventListener('abort', close);
  try {
    await confirmRole(found);
    return found;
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
  const [use, next] = tlsUsesOf(address, context);
  const first = new SqlConnection(address, context);
  try {
    await first.logIn(use, signal);
    return first;
  } catch (error) {
    // An error that is a `Failure` came before there was a connection.
    const mayGoBetter = first.isSecure
      ? context.driver.blamesTls(error)
      : use === 'never' && !(error instanceof Failure);
    if (!next || !mayGoBetter || signal.aborted) throw error;
    const second = new SqlConnection(address, context);
    await second.logIn(next, signal).catch((cause: unknown) => {
      throw new Error([...new Set([error, cause].map(reasonOf))].join(', and then '), { cause });
    });
    return second;
  }
}

/** The first way to log in, and the second if there is one. */
function tlsUsesOf({ path }: Address, { config }: SqlContext): readonly [TlsUse, TlsUse?] {
  const { tls } = config;
  // libpq uses no TLS on a Unix socket, and MySQL's clients only when it is required.
  if (!tls || (path && (tls.clear ?? config.type === 'postgres'))) return ['never'];
  if (!tls.clear || config.url?.directTls) return ['always'];
  return tls.clear === 'fallback' ? ['if offered', 'never'] : ['never', 'if offered'];
}
