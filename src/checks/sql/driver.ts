// What differs between PostgreSQL and MySQL.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import type { Addressed, CheckOf } from '../../config/schema/check.js';
import type { Address } from '../../wire/net/address.js';

export type SqlConfig = Addressed<CheckOf<'postgres' | 'mysql'>>;

export interface SqlLogin {
  readonly config: SqlConfig;
  readonly address: Address;
  readonly tls: ConnectionOptions | undefined;
  /** `offersTls` has said yes on this socket. */
  readonly isTlsAgreed: boolean;
}

/** Opens further connections to a session's server, to cancel a query. Each is closed when `use` has ended. */
export interface SideChannel {
  withSocket(use: (socket: Socket) => Promise<unknown>): Promise<unknown>;
  withLogin(use: (ask: SqlSession['firstValue']) => Promise<unknown>): Promise<unknown>;
}

export interface SqlSession {
  /** What the driver reads from: the socket, or TLS on top of it. */
  readonly stream: Duplex;
  /** The first column of the first row, as text. */
  readonly firstValue: (query: string) => Promise<string | undefined>;
  /** Asks the server to end this query, which is running. */
  cancel(query: string, channel: SideChannel): Promise<unknown>;
  /** Closes gracefully, so that the server does not count an aborted connection. */
  end(): void;
}

export interface SqlDriver {
  /** Whether the server supports TLS. Either way, `logIn` can then use the socket. */
  offersTls(socket: Socket): Promise<boolean>;
  logIn(socket: Socket, login: SqlLogin): Promise<SqlSession>;
  /** The SQLSTATE, if the server itself refused, and did not merely end the connection. */
  sqlStateOf(error: unknown): string | undefined;
  /** Whether a login over TLS failed in a way that a plain-text login might not. */
  mayBeTlsProblem(error: unknown): boolean;
}
