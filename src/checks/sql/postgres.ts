// Imported lazily, and only when a postgres check is configured.
import pg from 'pg';
import { NO_POSTGRES_OPTIONS } from '../../config/database-url/postgres.js';
import { peek, readUntil } from '../conversation.js';
import type { SqlDriver } from './driver.js';

/** Values stay as the server spells them: `t`, not true. */
const AS_TEXT = { getTypeParser: () => (text: string) => text };

const CANCEL_REQUEST = 80877102;
const TLS_REQUEST = 80877103;
/** pg_hba.conf has no line for this connection, which it may have for one in the clear. */
const NOT_AUTHORIZED = '28000';

const NO_CHANNEL_BINDING = 'channel_binding is required, and the server does not offer it';

function requestOf(...words: number[]): Buffer {
  const request = Buffer.alloc(4 + 4 * words.length);
  [request.length, ...words].forEach((word, index) => request.writeInt32BE(word | 0, index * 4));
  return request;
}

/** The driver uses SCRAM channel binding where it can. This reports whether it did. */
function watchBinding({ connection }: pg.Client): { isOffered: boolean; isDone: boolean } {
  const binding = { isOffered: false, isDone: false };
  connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
    binding.isOffered =
      'encrypted' in connection.stream && mechanisms.includes('SCRAM-SHA-256-PLUS');
  });
  connection.on('authenticationSASLFinal', () => (binding.isDone = binding.isOffered));
  return binding;
}

export const driver: SqlDriver = {
  async offersTls(socket) {
    socket.write(requestOf(TLS_REQUEST));
    const reply = (await peek(socket, () => true)).toString('latin1');
    if (reply !== 'S' && reply !== 'N') throw new Error('it does not answer as PostgreSQL does');
    socket.read();
    return reply === 'S';
  },

  async logIn(socket, { config, address, tls, isTlsAgreed }) {
    const { user = 'postgres', password, database = user } = config;
    const { channelBinding, directTls, startupOptions } = config.url ?? NO_POSTGRES_OPTIONS;
    // The driver expects to connect its socket itself.
    const connect = (): void => queueMicrotask(() => socket.emit('connect'));
    const settings = {
      stream: () => Object.assign(socket, { connect }),
      host: tls?.servername ?? address.host,
      user,
      // A function keeps it from looking in PGPASSWORD and ~/.pgpass.
      password(): Promise<string> {
        if (channelBinding === 'require' && !binding.isOffered)
          return Promise.reject(new Error(NO_CHANNEL_BINDING));
        if (!password) return Promise.reject(new Error('it asks for a password, and none is set'));
        return Promise.resolve(password);
      },
      database,
      ssl: tls ?? false,
      sslnegotiation: tls && (isTlsAgreed || directTls) ? 'direct' : 'postgres',
      enableChannelBinding: tls !== undefined && channelBinding !== 'disable',
      options: startupOptions,
      application_name: 'plimsoll',
      types: AS_TEXT,
    } as const;
    const client = new pg.Client(settings);
    const binding = watchBinding(client);
    // A connection that breaks between checks is found out by the next query.
    client.on('error', () => undefined);
    await client.connect();
    if (channelBinding === 'require' && !binding.isDone) throw new Error(NO_CHANNEL_BINDING);

    const { processID, secretKey } = client as unknown as Record<string, number | null>;
    return {
      stream: client.connection.stream,
      async firstValue(text) {
        const results = await client.query<(string | null)[]>({ text, rowMode: 'array' });
        // A query of several statements gives a list.
        return [results].flat().at(-1)?.rows[0]?.[0] ?? undefined;
      },
      cancel: (_query, channel) =>
        channel.withSocket((other) => {
          other.write(requestOf(CANCEL_REQUEST, processID ?? 0, secretKey ?? 0));
          return readUntil(other, () => true);
        }),
      end: () => void client.end(),
    };
  },

  // A fatal error (57P01, for one) ends the connection.
  sqlStateOf: (error) =>
    error instanceof pg.DatabaseError && !/^(57P|08)/.test(error.code ?? '')
      ? error.code
      : undefined,
  mayBeTlsProblem: (error) => !(error instanceof pg.DatabaseError) || error.code === NOT_AUTHORIZED,
};
