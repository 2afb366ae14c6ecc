import { ask, type Answer } from '../../wire/client/ask.js';
import { transportTo } from '../../wire/client/backend-transport.js';
import { HEALTH_CALL } from '../../wire/client/grpc-transport.js';
import { fieldValue } from '../../wire/http/fields.js';
import type { Link, Request, Transport } from '../../wire/http/transport.js';
import type { Address } from '../../wire/net/address.js';
import type { Failure } from '../../wire/net/failure.js';

/** Asks a backend whose protocol is not set: in HTTP/1.1, or in HTTP/2 while it speaks only that, as a gRPC server does. */
export class EitherVersion {
  /** The HTTP version of the backend's last response. */
  #version: 'http1' | 'http2' | undefined;
  #http2: Transport | undefined;

  /** `http1` stays its owner's to close. */
  constructor(
    private readonly address: Address,
    private readonly link: Link,
    private readonly http1: Transport,
  ) {}

  /**
   * As `ask`. It gives nothing for a server that takes gRPC calls and leaves this request unanswered,
   * as those on gRPC's C core do: they stall it for up to a second, and then reset it.
   */
  async ask(request: Request, keepBytes: number, signal: AbortSignal): Promise<Answer | undefined> {
    const version = this.#version ?? 'http1';
    const askIn = async (it: typeof version): Promise<Answer> => {
      const answer = await ask(
        it === 'http1' ? this.http1 : this.#overHttp2,
        request,
        keepBytes,
        signal,
      );
      this.#version = it;
      return answer;
    };
    try {
      return await askIn(version);
    } catch (error) {
      if (version === 'http2') this.#version = undefined;
      else if (this.#mayWantHttp2(error as Failure) && (await this.#servesGrpc(signal)))
        return this.http1.closed ? undefined : askIn('http2').catch(() => undefined);
      throw error;
    }
  }

  closeIdle(): void {
    this.#http2?.closeIdle();
  }

  close(): void {
    this.#http2?.close();
  }

  get #overHttp2(): Transport {
    return (this.#http2 ??= transportTo(this.address, 'http2', this.link));
  }

  /**
   * An HTTP/2 server answers HTTP/1.1 with a SETTINGS frame. Under TLS, it fails the handshake or
   * closes the connection.
   */
  #mayWantHttp2({ type }: Failure): boolean {
    if (this.http1.closed) return false;
    if (type === 'http_protocol_error' || type === 'tls_protocol_error') return true;
    return type === 'connection_terminated' && this.link.dialer.secure && !this.#version;
  }

  async #servesGrpc(signal: AbortSignal): Promise<boolean> {
    const answer = await ask(this.#overHttp2, HEALTH_CALL, 0, signal).catch(() => undefined);
    if (!answer) return false;
    // An inbound entry hangs up on a poll too, while its app is down, and then refuses the call itself.
    if (fieldValue(answer.fields, 'proxy-status') === undefined) return true;
    this.#version = 'http1';
    return false;
  }
}
