import {
  connect,
  constants,
  type ClientHttp2Session,
  type ClientHttp2Stream,
  type OutgoingHttpHeaders,
} from 'node:http2';
import { HOST } from '../../support/ports.js';
import { paddingOf, requestTrailersOf } from '../fields.js';
import { changeSettings, SESSION_OPTIONS, widenWindow } from '../http2-settings.js';
import { headersOf, pathOf, type Order } from '../orders.js';
import type { Door } from './client.js';

const CONNECTIONS = 2;

/** The HTTP/2 connections to a listener, which plain requests and gRPC calls share. One that ends is replaced. */
export class Channel {
  readonly #sessions = new Map<number, ClientHttp2Session>();

  constructor(private readonly door: Door) {}

  /** Sends the request, and reads its answer at the pace that the order asks for. */
  open(order: Order, own: OutgoingHttpHeaders, body: Buffer | undefined): ClientHttp2Stream {
    const session = this.#connected(order.id % CONNECTIONS);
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
    // An early answer ends the upload. Node would else wait for ever to write it to a closed stream.
    stream.once('end', () => {
      if (!stream.writableFinished)
        setImmediate(() => (stream.closed ? stream.destroy() : cancel(stream)));
    });
    return stream;
  }

  close(): void {
    for (const session of this.#sessions.values()) session.destroy();
  }

  #connected(index: number): ClientHttp2Session {
    const last = this.#sessions.get(index);
    if (last && !last.closed && !last.destroyed) return last;
    const { port, ca } = this.door;
    const url = `${ca ? 'https' : 'http'}://${HOST}:${port}`;
    const session = connect(url, { ...SESSION_OPTIONS, ca }, widenWindow);
    this.#sessions.set(index, session);
    // Each stream reports the connection's failure as its own.
    return session.on('error', () => undefined);
  }
}

export function cancel(stream: ClientHttp2Stream): void {
  stream.close(constants.NGHTTP2_CANCEL);
}
