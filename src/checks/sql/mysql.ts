// Imported lazily, and only when a mysql check is configured.
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { promisify } from 'node:util';
import mysql from 'mysql2';
import { codeOf } from '../../support/errors.js';
import { peek } from '../conversation.js';
import type { SqlDriver } from './driver.js';

const HEADER_BYTES = 4;
const PROTOCOL_VERSION = 10;
/** In a greeting, from the end of the server's version to its capabilities. */
const CAPABILITIES_OFFSET = 14;
const CLIENT_SSL = 0x0800;

const streamOf = (connection: mysql.Connection): Duplex =>
  (connection as unknown as { stream: Duplex }).stream;

export const driver: SqlDriver = {
  // Reads the greeting's capabilities, since a failed TLS attempt would count toward `max_connect_errors`.
  async offersTls(socket) {
    const greeting = await peek(
      socket,
      (bytes) =>
        bytes.length >= HEADER_BYTES && bytes.length >= HEADER_BYTES + bytes.readUIntLE(0, 3),
    );
    const at = greeting.indexOf(0, HEADER_BYTES) + CAPABILITIES_OFFSET;
    if (greeting[HEADER_BYTES] !== PROTOCOL_VERSION || at + 2 > greeting.length) return false;
    return (greeting.readUInt16LE(at) & CLIENT_SSL) !== 0;
  },

  async logIn(socket, { config: { user = 'root', password, database }, address, tls }) {
    const host = tls?.servername ?? address.host;
    // The driver compares a certificate with `localhost` when the host is an IP address, so the
    // socket is told its name, which Node then verifies before any password is sent.
    Object.assign(socket, { _host: host });
    const verifyIdentity = tls?.rejectUnauthorized && !tls.checkServerIdentity;
    const connection = mysql.createConnection({
      stream: socket,
      host,
      user,
      password,
      database,
      ssl: tls && ({ ...tls, verifyIdentity } as mysql.SslOptions),
      connectTimeout: 0,
      flags: ['-LOCAL_FILES'],
    });
    // A connection that breaks between checks is found out by the next query.
    connection.on('error', () => undefined);
    try {
      await promisify(connection.connect.bind(connection))();
    } catch (error) {
      // The driver gives every TLS error one code; the socket still has a refused certificate's own.
      const { authorizationError: code } = streamOf(connection) as Partial<TLSSocket>;
      throw code && tls?.rejectUnauthorized ? Object.assign(error as Error, { code }) : error;
    }
    return {
      stream: streamOf(connection),
      firstValue: (sql) =>
        new Promise((resolve, reject) => {
          connection.query({ sql, rowsAsArray: true, typeCast: false }, (error, rows: unknown) => {
            if (error) reject(error);
            else resolve((rows as ((Buffer | null)[] | undefined)[])[0]?.[0]?.toString());
          });
        }),
      cancel: (query, channel) =>
        channel.withLogin(async (ask) => {
          const id = connection.threadId;
          // Behind a load balancer this may be another server, where the same id is one of the app's connections.
          const running = await ask(
            `SELECT INFO FROM information_schema.PROCESSLIST WHERE ID = ${id}`,
          );
          if (running?.trim() === query.replace(/[\s;]+$/, '').trim())
            await ask(`KILL QUERY ${id}`);
        }),
      end: () => connection.end(() => undefined),
    };
  },

  sqlStateOf(error) {
    const { sqlState, fatal } = error as mysql.QueryError;
    return fatal ? undefined : sqlState;
  },
  mayBeTlsProblem: (error) => codeOf(error) === 'HANDSHAKE_SSL_ERROR',
};
