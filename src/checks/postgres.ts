// Imported lazily, and only when a postgres check is configured.
import pg from 'pg';
import type { SqlDriver } from './sql.js';

/** Values stay as the server spells them: `t`, not true. */
const AS_TEXT = { getTypeParser: () => (text: string) => text };

const CANCEL_REQUEST_CODE = 80877102;

function cancelRequestOf(client: pg.Client): Buffer {
  const { processID, secretKey } = client as unknown as Record<string, number | null>;
  const request = Buffer.alloc(16);
  [request.length, CANCEL_REQUEST_CODE, processID, secretKey].forEach((word, index) =>
    request.writeInt32BE((word ?? 0) | 0, index * 4),
  );
  return request;
}

export const driver: SqlDriver = {
  async logIn(socket, { address, user = 'postgres', password = '', database = user }, tls) {
    // The driver expects to connect its socket itself.
    const connect = (): void => queueMicrotask(() => socket.emit('connect'));
    const client = new pg.Client({
      stream: () => Object.assign(socket, { connect }),
      host: tls?.servername ?? address.host,
      user,
      // A function keeps it from looking in PGPASSWORD and ~/.pgpass.
      password: () =>
        password || Promise.reject(new Error('it asks for a password, and none is set')),
      database,
      ssl: tls ?? false,
      application_name: 'plimsoll',
      types: AS_TEXT,
    });
    // A connection that breaks between checks is found out by the next query.
    client.on('error', () => undefined);
    await client.connect();
    return {
      stream: client.connection.stream,
      // The server does not notice that a client has gone while its query runs or waits for a lock.
      cancelRequest: cancelRequestOf(client),
      async firstValue(text) {
        const results = await client.query<(string | null)[]>({ text, rowMode: 'array' });
        // A query of several statements gives a list.
        return [results].flat().at(-1)?.rows[0]?.[0] ?? undefined;
      },
      end: () => void client.end(),
    };
  },
  // A fatal error (57P01, for one) ends the connection.
  isRefusal: (error) => error instanceof pg.DatabaseError && !/^(57P|08)/.test(error.code ?? ''),
};
