import { createSocket, type RemoteInfo, type Socket } from 'node:dgram';
import { once } from 'node:events';
import { isIPv6 } from 'node:net';
import type { ListenerConfig } from '../../config/schema/listener.js';
import { plainIp, tcpAddress, type Address } from '../../wire/net/address.js';
import { cannotListen } from '../../wire/net/listen.js';
import type { Listener } from '../listen/listener.js';
import { codeOf } from '../../support/errors.js';
import type { Runtime } from '../../support/runtime.js';
import type { StreamContext } from './stream.js';
import { MAX_UNSENT_BYTES, UdpSession } from './udp-session.js';

/** Keeps the datagrams of each client address and port on one backend, as a session. */
export class UdpListener implements Listener {
  /** In order of last activity, the oldest first. */
  readonly #sessions = new Map<string, UdpSession>();
  #socket: Socket | undefined;
  #closed: Promise<unknown> | undefined;
  #draining = false;

  constructor(
    private readonly config: Pick<ListenerConfig, 'listen' | 'udp'>,
    private readonly context: StreamContext,
    private readonly runtime: Runtime,
  ) {}

  async open(setting: string): Promise<Address> {
    const { listen } = this.config;
    const socket = await bind(listen).catch((error: unknown) => {
      throw cannotListen(listen, setting, error);
    });
    this.#socket = socket;
    this.#closed = new Promise((resolve) => socket.once('close', resolve));
    // An answer that cannot be sent is lost, as any datagram may be.
    socket.on('error', () => undefined);
    socket.on('message', (datagram, from) => this.#receive(datagram, from));
    return tcpAddress(listen.host, socket.address().port);
  }

  /** Waits only for sessions that still expect an answer, which only `udp.responses` can tell. */
  async drain(): Promise<void> {
    this.#draining = true;
    for (const session of this.#sessions.values()) if (!session.awaitsAnswer) session.end();
    this.#closeIfDrained();
    await this.#closed;
  }

  close(): Promise<void> {
    for (const session of this.#sessions.values()) session.end();
    return this.drain();
  }

  #receive(datagram: Buffer, from: RemoteInfo): void {
    if (this.#draining || from.port === 0) return;
    const key = `${from.address} ${from.port}`;
    const known = this.#sessions.get(key);
    const { memory } = this.context;
    memory.expect(datagram.length);
    if (!known && !memory.hasRoomFor('refusingNested')) {
      memory.counts.refused++;
      return;
    }
    if (known?.shouldMove) known.end();
    const session = this.#sessions.get(key) ?? this.#newSession(key, from);
    this.#touch(key, session);
    session.send(datagram);
  }

  #newSession(key: string, { address, port }: RemoteInfo): UdpSession {
    const { udp } = this.config;
    if (this.#sessions.size >= udp.sessions) {
      const [quietest] = this.#sessions.values();
      quietest?.end();
    }
    const client = {
      ip: plainIp(address),
      reply: (datagram: Buffer): void => {
        const socket = this.#socket;
        this.#touch(key, session);
        if (socket && socket.getSendQueueSize() < MAX_UNSENT_BYTES)
          socket.send(datagram, port, address);
      },
    };
    const session = new UdpSession(
      client,
      this.context.target(),
      udp,
      this.runtime.clock,
      (record) => {
        this.#sessions.delete(key);
        this.context.onRecord(record);
        this.#closeIfDrained();
      },
    );
    return session;
  }

  #touch(key: string, session: UdpSession): void {
    this.#sessions.delete(key);
    this.#sessions.set(key, session);
  }

  #closeIfDrained(): void {
    const socket = this.#socket;
    if (!socket || !this.#draining || this.#sessions.size > 0) return;
    this.#socket = undefined;
    // The last answer goes out in this turn.
    setImmediate(() => socket.close());
  }
}

/** An empty host binds both IPv4 and IPv6, or IPv4 alone if the machine has no IPv6. */
async function bind({ host, port }: Address, v6 = host === '' || isIPv6(host)): Promise<Socket> {
  const socket = createSocket(v6 ? 'udp6' : 'udp4');
  try {
    await once(socket.bind(port, host || undefined), 'listening');
    return socket;
  } catch (error) {
    socket.close();
    if (host !== '' || !v6 || codeOf(error) !== 'EAFNOSUPPORT') throw error;
    return bind(tcpAddress(host, port), false);
  }
}
