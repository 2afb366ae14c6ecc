// The options that only PostgreSQL's clients have.
import type { Options } from './options.js';

/** The role that a server must have for a check to choose it, as in `target_session_attrs`. */
export type Role = 'any' | 'primary' | 'standby' | 'read-write' | 'read-only';

export interface PostgresOptions {
  /** In order of preference: every server is tried for one role before the next role. */
  readonly roles: readonly Role[];
  /** Whether a login is tied to the server's certificate. */
  readonly channelBinding: 'disable' | 'prefer' | 'require';
  /** The TLS handshake starts at once, without an SSLRequest message. */
  readonly directTls: boolean;
  /** Sent at login. Some hosted services route by it. */
  readonly startupOptions: string | undefined;
}

export const NO_POSTGRES_OPTIONS: PostgresOptions = {
  roles: ['any'],
  channelBinding: 'disable',
  directTls: false,
  startupOptions: undefined,
};

const LIBPQ_ROLES: Readonly<Record<string, readonly Role[]>> = {
  any: ['any'],
  'read-write': ['read-write'],
  'read-only': ['read-only'],
  primary: ['primary'],
  standby: ['standby'],
  'prefer-standby': ['standby', 'any'],
};

const JDBC_ROLES: Readonly<Record<string, readonly Role[]>> = {
  any: ['any'],
  'primary|master': ['read-write'],
  'secondary|slave': ['read-only'],
  preferPrimary: ['read-write', 'any'],
  'preferSecondary|preferSlave': ['read-only', 'any'],
};

export function postgresOptionsOf(options: Options): PostgresOptions {
  const bindings = { disable: 'disable', prefer: 'prefer', require: 'require' } as const;
  return {
    roles:
      options.choice(LIBPQ_ROLES, 'targetsessionattrs') ??
      options.choice(JDBC_ROLES, 'targetservertype') ??
      NO_POSTGRES_OPTIONS.roles,
    channelBinding: options.choice(bindings, 'channelbinding') ?? 'disable',
    directTls: options.choice({ postgres: false, direct: true }, 'sslnegotiation') ?? false,
    startupOptions: options.text('options')?.value,
  };
}
