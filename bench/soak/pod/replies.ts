import { once } from 'node:events';
import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import { constants, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { TLSSocket } from 'node:tls';
import { WebSocketServer, type WebSocket } from 'ws';
import type { Fields } from '../fields.js';
import { frame, unframer } from '../grpc-frames.js';

/** A pod's side of one request, in any protocol. */
export interface Reply {
  /** Takes the upload. It may reject, or never settle, if the sidecar has hung up. */
  receive(): Promise<Buffer>;
  /** The upload's trailers, once it has been taken. */
  trailers(): IncomingHttpHeaders;
  /** `length` is stated, and `headers` are sent, where the protocol can. So are `trailers`. */
  begin(length: number | undefined, headers?: Fields, trailers?: Fields): void;
  write(piece: Buffer): void;
  end(): void;
  /** `gently`: by a FIN or with no error code, which is the more easily taken for an end. */
  abort(gently: boolean): void;
}

const upgrader = new WebSocketServer({ noServer: true });

export function http1Reply(request: IncomingMessage, response: ServerResponse): Reply {
  const { socket } = request;
  return {
    receive: () => buffer(request),
    trailers: () => request.trailers,
    begin(length, headers, trailers) {
      response.writeHead(response.statusCode, { ...headers, ...lengthField(length) });
      if (trailers) response.addTrailers(trailers);
    },
    write: (piece) => response.write(piece),
    end: () => response.end(),
    abort: (gently) => hangUp(socket, gently),
  };
}

export function webSocketReply(request: IncomingMessage, head: Buffer): Reply {
  const socket = request.socket.on('error', () => undefined);
  let peer: WebSocket;
  return {
    async receive() {
      peer = await new Promise((resolve) => upgrader.handleUpgrade(request, socket, head, resolve));
      peer.on('error', () => undefined);
      const [message] = (await once(peer, 'message')) as [Buffer];
      return message;
    },
    trailers: () => ({}),
    begin: () => undefined,
    write: (piece) => peer.send(piece),
    end: () => peer.close(1000),
    abort: (gently) => hangUp(socket, gently),
  };
}

export function http2Reply(stream: ServerHttp2Stream): Reply {
  let got: IncomingHttpHeaders = {};
  stream.on('trailers', (trailers: IncomingHttpHeaders) => (got = trailers));
  return {
    receive: () => buffer(stream.iterator({ destroyOnReturn: false })),
    trailers: () => got,
    begin(length, headers, trailers) {
      stream.respond({ ...headers, ...lengthField(length) }, { waitForTrailers: !!trailers });
      if (trailers) stream.once('wantTrailers', () => stream.sendTrailers(trailers));
    },
    write: (piece) => stream.write(piece),
    end: () => stream.end(),
    abort: (gently) => stream.destroy(gently ? undefined : new Error('reset')),
  };
}

export function grpcReply(stream: ServerHttp2Stream): Reply {
  const plain = http2Reply(stream);
  return {
    ...plain,
    receive: async () => unframer()(await plain.receive()),
    begin: (_length, headers, trailers) =>
      plain.begin(
        undefined,
        { ...headers, 'content-type': 'application/grpc' },
        { ...trailers, 'grpc-status': '0' },
      ),
    write: (piece) => plain.write(frame(piece)),
  };
}

export function refuseStream(stream: ServerHttp2Stream): void {
  stream.close(constants.NGHTTP2_REFUSED_STREAM);
  stream.resume();
}

function lengthField(length: number | undefined): Fields {
  return length ? { 'content-length': String(length) } : {};
}

function hangUp(socket: Socket, gently: boolean): void {
  // Node cannot reset a connection from its TLS side.
  if (gently || !socket.writable || socket instanceof TLSSocket) socket.destroy();
  else socket.resetAndDestroy();
}
