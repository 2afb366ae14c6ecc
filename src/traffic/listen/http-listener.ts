import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Address } from '../../wire/net/address.js';
import { beginsHttp2 } from '../../wire/http2/preface.js';
import type { Ends } from '../../wire/net/proxy-protocol.js';
import type { Runtime } from '../../support/runtime.js';
import { Acceptor, type Capacity, type PortConfig, type Speaker } from './acceptor.js';
import type { Service } from '../../wire/http/caller.js';
import { refuseConnection } from '../../wire/http1/server/answer.js';
import { SLOW_HEAD } from '../../wire/http1/server/connection.js';
import { Http1Server } from '../../wire/http1/server/server.js';
import { Http2Server } from '../../wire/http2/server/server.js';
import type { Listener } from './listener.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { abandon } from '../../wire/http/refuse.js';

/** A port logs a rejected client at most this often. */
const REPEAT_MS = 10_000;

function rejectionLog({ clock, log }: Runtime): Service['onRejected'] {
  let loggedAtMs = -Infinity;
  let count = 0;
  return ({ ip }, reason) => {
    count++;
    if (clock.now() - loggedAtMs < REPEAT_MS) return;
    log.warn({ client: ip, reason, count }, 'client rejected');
    loggedAtMs = clock.now();
    count = 0;
  };
}

/** One port, which takes HTTP/1.1 and HTTP/2. */
export class HttpListener implements Listener, Speaker {
  readonly alpn = ['h2', 'http/1.1'];
  readonly #acceptor: Acceptor;
  readonly #http1: Http1Server;
  readonly #http2: Http2Server;

  constructor(
    config: PortConfig,
    capacity: Capacity,
    { serve, allowsOverlap }: Pick<Service, 'serve' | 'allowsOverlap'>,
    private readonly runtime: Runtime,
  ) {
    const service: Service = {
      limits: capacity.limits,
      memory: capacity.memory,
      clock: runtime.clock,
      allowsOverlap,
      onRejected: rejectionLog(runtime),
      serve(caller) {
        try {
          serve(caller);
        } catch (error) {
          runtime.log.error({ err: error }, 'a request has met an internal error');
          abandon(caller);
        }
      },
    };
    this.#acceptor = new Acceptor(config, capacity, this, runtime);
    this.#http1 = new Http1Server(service);
    this.#http2 = new Http2Server(service);
  }

  open(setting: string): Promise<Address> {
    return this.#acceptor.open(setting);
  }

  retire(): void {
    this.#http1.retire();
    this.#http2.retire();
  }

  closeUnused(): void {
    this.#http1.closeUnused();
    this.#http2.closeUnused();
  }

  async drain(): Promise<void> {
    const closed = this.#acceptor.drain();
    this.#http1.drain();
    this.#http2.drain();
    await closed;
  }

  async close(): Promise<void> {
    const closed = this.drain();
    this.#acceptor.severAll();
    await closed;
  }

  serve(socket: Socket, { ip }: Ends): void {
    const secure = socket instanceof TLSSocket;
    const peer = { ip, secure, trusts: this.#acceptor.trusts };
    const handOver = (http2: boolean): void =>
      (http2 ? this.#http2 : this.#http1).accept(socket, peer);
    if (secure) return handOver(socket.alpnProtocol === 'h2');

    const sniff = (start: Buffer): (() => void) | undefined => {
      const isHttp2 = beginsHttp2(start);
      return isHttp2 === undefined ? undefined : () => handOver(isHttp2);
    };
    this.#acceptor.peek(socket, sniff, () =>
      refuseConnection(socket, SLOW_HEAD, this.runtime.clock),
    );
  }

  refuse(socket: Socket, refusal: Refusal): void {
    refuseConnection(socket, refusal, this.runtime.clock);
  }
}
