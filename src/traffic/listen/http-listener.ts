import type { Socket } from 'node:net';
import { TLSSocket } from 'node:tls';
import type { Address } from '../../wire/net/address.js';
import { beginsHttp2 } from '../../wire/http2/preface.js';
import { withoutClaimedIdentity } from '../exchange/forwarded.js';
import type { MtlsConfig } from './mutual-tls.js';
import type { Runtime } from '../../support/runtime.js';
import {
  Acceptor,
  type Capacity,
  type Client,
  type PortConfig,
  type ProtocolHandler,
} from './acceptor.js';
import type { Service } from '../../wire/http/caller.js';
import { refuseConnection } from '../../wire/http1/server/answer.js';
import { SLOW_HEAD } from '../../wire/http1/server/connection.js';
import { Http1Server } from '../../wire/http1/server/server.js';
import { Http2Server } from '../../wire/http2/server/server.js';
import type { Listener } from './listener.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { abandon } from '../../wire/http/refuse.js';

/** One port, which takes HTTP/1.1 and HTTP/2. */
export class HttpListener implements Listener, ProtocolHandler {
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
      onRejected: ({ ip }, reason) => this.#acceptor.noteRejection(ip, reason),
      serve(caller) {
        try {
          // On every port, since one with no `mtls` may lead to the same app.
          if (capacity.identity.isOn)
            caller.request.fields = withoutClaimedIdentity(caller.request.fields);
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

  secure(config: MtlsConfig): void {
    this.#acceptor.secure(config);
  }

  get plainConnections(): number {
    return this.#acceptor.plainConnections;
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

  serve(socket: Socket, { ip, principal }: Client): void {
    const secure = socket instanceof TLSSocket;
    const { trusts, mtls } = this.#acceptor;
    const peer = { ip, secure, trusts, principal, mtls };
    const handOver = (http2: boolean): void =>
      (http2 ? this.#http2 : this.#http1).accept(socket, peer);
    // Mutual TLS with no ALPN is a tunnel that carries what a plain client would send, so its
    // protocol is sniffed too.
    if (secure && (socket.alpnProtocol || !principal))
      return handOver(socket.alpnProtocol === 'h2');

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
