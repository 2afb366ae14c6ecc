// What differs between PostgreSQL and MySQL.
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import type { ConnectionOptions } from 'node:tls';
import type { Aimed, CheckOf } from '../../config/schema/check.js';
import type { Address } from '../../wire/net/address.js';

export type SqlConfig = Aimed<CheckOf<'postgres' | 'mysql'>>;

export interface SqlLogin {
  readonly config: SqlConfig;
  readonly address: Address;
  readonly tls: ConnectionOptions | undefined;
  /** `offersTls` has said yes on this socket. */
  readonly isTlsAgreed: boolean;
}

/** Further connections to the server of a session. They are closed when `use` has ended. */
export interface SideDoor {
  withSocket(use: (socket: Socket) => Promise<unknown>): Promise<unknown>;
  withLogin(use: (ask: SqlSession['firstValue']) => Promise<unknown>): Promise<unknown>;
}

export interface SqlSession {
  /** What the driver reads from: the socket, or TLS on top of it. */
  readonly stream: Duplex;
  /** The first column of the first row, as text. */
  readonly firstValue: (query: string) => Promise<string | undefined>;
  /** Asks the server to end this query, which is running. */
  cancel(query: string, door: SideDoor): Promise<unknown>;
  /** Says goodbye, so that the server counts no aborted connection. */
  end(): void;
}

export interface SqlDriver {
  /** Either way, the socket can then be logged in on. */
  offersTls(socket: Socket): Promise<boolean>;
  logIn(socket: Socket, login: SqlLogin): Promise<SqlSession>;
  /** The SQLSTATE, if the server itself refused, and did not merely end the connection. */
  refusalOf(error: unknown): string | undefined;
  /** Whether a login over TLS failed in a way that one in the clear might not. */
  blamesTls(error: unknown): boolean;
}
