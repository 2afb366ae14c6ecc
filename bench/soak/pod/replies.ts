import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { constants, type ServerHttp2Stream } from 'node:http2';
import type { Socket } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { TLSSocket } from 'node:tls';
import { WebSocketServer, type WebSocket } from 'ws';
import { frame, unframe } from '../grpc-frames.js';

/** A pod's side of one request, in any protocol. */
export interface Reply {
  /** Takes the upload. It may reject, or never settle, if the sidecar has hung up. */
  receive(): Promise<Buffer>;
  /** `length` is stated, where the protocol can. */
  begin(length: number | undefined): void;
  write(piece: Buffer): void;
  end(): void;
  /** `gently`: by a FIN or with no error code, which is the more easily taken for an end. */
  abort(gently: boolean): void;
}

const upgrader = new WebSocketServer({ noServer: true });

export function httpReply(request: IncomingMessage, response: ServerResponse): Reply {
  const { socket } = request;
  return {
    receive: () => buffer(request),
    begin: (length) =>
      response.writeHead(response.statusCode, length ? { 'content-length': length } : {}),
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
    begin: () => undefined,
    write: (piece) => peer.send(piece),
    end: () => peer.close(1000),
    abort: (gently) => hangUp(socket, gently),
  };
}

export function grpcReply(stream: ServerHttp2Stream): Reply {
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
  return {
    receive: async () => unframe(await buffer(stream.iterator({ destroyOnReturn: false }))),
    begin: () => stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true }),
    write: (piece) => stream.write(frame(piece)),
    end: () => stream.end(),
    abort: (gently) => stream.destroy(gently ? undefined : new Error('reset')),
  };
}

export function refuseStream(stream: ServerHttp2Stream): void {
  stream.close(constants.NGHTTP2_REFUSED_STREAM);
  stream.resume();
}

function hangUp(socket: Socket, gently: boolean): void {
  // Node cannot reset a connection from its TLS side.
  if (gently || !socket.writable || socket instanceof TLSSocket) socket.destroy();
  else socket.resetAndDestroy();
}
