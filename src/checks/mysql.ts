// Imported lazily, and only when a mysql check is configured.
import type { Duplex } from 'node:stream';
import type { TLSSocket } from 'node:tls';
import { promisify } from 'node:util';
import mysql from 'mysql2';
import type { SqlDriver } from './sql.js';

const streamOf = (connection: mysql.Connection): Duplex =>
  (connection as unknown as { stream: Duplex }).stream;

export const driver: SqlDriver = {
  async logIn(socket, { address, user = 'root', password, database }, tls) {
    const host = tls?.servername ?? address.host;
    // The driver compares a certificate with `localhost` when the host is an IP address, so the
    // socket is told its name, which Node then verifies before any password is sent.
    Object.assign(socket, { _host: host });
    const connection = mysql.createConnection({
      stream: socket,
      host,
      user,
      password,
      database,
      ssl: tls && ({ ...tls, verifyIdentity: tls.rejectUnauthorized } as mysql.SslOptions),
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
      throw code ? Object.assign(error as Error, { code }) : error;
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
      end: () => connection.end(() => undefined),
    };
  },
  isRefusal(error) {
    const { sqlState, fatal } = error as mysql.QueryError;
    return sqlState !== undefined && !fatal;
  },
};
