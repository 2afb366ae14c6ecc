import {
  connect,
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type OutgoingHttpHeaders,
} from 'node:http2';
import { HOST } from '../../support/ports.js';
import { paddingOf, requestTrailersOf } from '../fields.js';
import { changeSettings, MAX_SESSION_MEMORY } from '../http2-settings.js';
import { headersOf, pathOf, type Order } from '../orders.js';
import type { Door } from './client.js';

/** One HTTP/2 connection, which plain requests and gRPC calls share. It is replaced when it ends. */
export class Channel {
  #session: ClientHttp2Session | undefined;

  constructor(private readonly door: Door) {}

  /** Sends the request, and reads its answer at the pace that the order asks for. */
  open(order: Order, own: OutgoingHttpHeaders, body: Buffer | undefined): ClientHttp2Stream {
    const session = this.#connected();
    const trailers = requestTrailersOf(order);
    const stream = session.request(
      { ...own, ':path': pathOf(order), ...headersOf(order), ...paddingOf(order) },
      { endStream: !body, waitForTrailers: !!trailers },
    );
    if (trailers) stream.once('wantTrailers', () => stream.sendTrailers(trailers));
    if (body) stream.end(body);
    stream.once('data', () => {
      changeSettings(session, order.clientSettings);
      if (!order.stallMs) return;
      stream.pause();
      setTimeout(() => stream.resume(), order.stallMs);
    });
    return stream;
  }

  close(): void {
    this.#session?.destroy();
  }

  #connected(): ClientHttp2Session {
    if (this.#session && !this.#session.closed && !this.#session.destroyed) return this.#session;
    const { port, ca } = this.door;
    const url = `${ca ? 'https' : 'http'}://${HOST}:${port}`;
    this.#session = connect(url, { ca, maxSessionMemory: MAX_SESSION_MEMORY });
    // Each stream reports the connection's failure as its own.
    return this.#session.on('error', () => undefined);
  }
}

export function cancel(stream: ClientHttp2Stream): void {
  stream.close(constants.NGHTTP2_CANCEL);
}
