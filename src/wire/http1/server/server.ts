import { createServer, ServerResponse, type Server } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { MAX_HEAD_BYTES } from '../../http/fields.js';
import { codeOf } from '../../../support/errors.js';
import type { CallerHandler, ClientLimits, Peer } from '../../http/caller.js';
import { badRequest, type Refusal } from '../../http/refusal.js';
import { Http1Caller } from './caller.js';
import { Http1Connection } from './connection.js';
import { disguiseRequestLine, type RequestLine } from './disguise.js';
import { objectionTo, ProxiedMessage, requestOf } from './request.js';

export const SLOW_HEAD = badRequest("the request's head did not arrive in time", 408);

/** Turns the HTTP/1.1 connections that it is given into callers. */
export class Http1Server {
  readonly #server: Server<typeof ProxiedMessage>;
  readonly #connections = new Map<Duplex, Http1Connection>();
  /** The true request line of the one request on a disguised connection. */
  readonly #trueLines = new WeakMap<Duplex, RequestLine>();
  #retiring = false;

  constructor(
    private readonly limits: ClientLimits,
    private readonly handle: CallerHandler,
  ) {
    const server = createServer({
      IncomingMessage: ProxiedMessage,
      maxHeaderSize: MAX_HEAD_BYTES,
      requireHostHeader: false,
      insecureHTTPParser: false,
      // Node's own 300 s would cut long uploads, and its 5 s of keep-alive races with clients.
      requestTimeout: 0,
      keepAliveTimeout: limits.clientIdle,
      headersTimeout: limits.headTimeout,
      connectionsCheckingInterval: Math.ceil(Math.min(1000, limits.headTimeout / 4)),
    });
    this.#server = Object.assign(server, { httpAllowHalfOpen: true, maxHeadersCount: 0 });
    // Whether to continue, and what else may be expected, is for the backend to say.
    for (const event of ['request', 'checkContinue', 'checkExpectation']) {
      server.on(event, (message: ProxiedMessage, response: ServerResponse) => {
        this.#onRequest(message, response);
      });
    }
    for (const event of ['upgrade', 'connect']) {
      server.on(event, (message: ProxiedMessage, socket: Socket, early: Buffer) => {
        this.#onSwitch(message, socket, early);
      });
    }
    server.on('clientError', (error, socket) => this.#onClientError(error, socket));
    // It never listens itself, and starts to look for slow heads only on this event.
    server.emit('listening');
  }

  accept(socket: Duplex, peer: Peer): void {
    this.#server.emit('connection', socket);
    const connection = new Http1Connection(socket, peer, this.limits.halfCloseGrace);
    if (this.#retiring) connection.retire();
    this.#connections.set(socket, connection);
    socket.once('close', () => this.#connections.delete(socket));
    socket.resume();
  }

  retire(): void {
    this.#retiring = true;
    for (const connection of this.#connections.values()) connection.retire();
  }

  drain(): void {
    for (const connection of this.#connections.values()) connection.drain();
  }

  /** Call it when the connections are gone. */
  close(): void {
    this.#server.close();
  }

  #onRequest(message: ProxiedMessage, response: ServerResponse): void {
    const connection = this.#vet(message);
    if (connection) this.#serve(connection, message, response);
    else message.resume();
  }

  /** Node has let go of the socket. If the backend declines, its answer is written as any other. */
  #onSwitch(message: ProxiedMessage, socket: Socket, early: Buffer): void {
    const connection = this.#vet(message);
    if (connection && early.length > 0) socket.unshift(early);
    connection?.finally(() => {
      const response = new ServerResponse(message);
      response.assignSocket(socket);
      socket.on('drain', () => response.emit('drain'));
      response.once('finish', () => socket.destroySoon());
      this.#serve(connection, message, response);
    });
  }

  /** Gives the connection of a request that is to be served. */
  #vet(message: ProxiedMessage): Http1Connection | undefined {
    const connection = this.#connections.get(message.socket);
    if (!connection || connection.closing) return undefined;
    const trueLine = this.#trueLines.get(message.socket);
    if (trueLine) Object.assign(message, { method: trueLine.method, url: trueLine.target });
    const objection = objectionTo(message);
    if (objection) connection.refuse(objection);
    else if (trueLine) connection.closing = true;
    return objection ? undefined : connection;
  }

  #serve(connection: Http1Connection, message: ProxiedMessage, response: ServerResponse): void {
    const request = requestOf(message, connection.peer);
    const caller = new Http1Caller(request, message, response, connection);
    connection.add(caller);
    this.handle(caller);
  }

  #onClientError(error: Error & { rawPacket?: Buffer }, socket: Duplex): void {
    const connection = this.#connections.get(socket);
    const refusal = refusalFor(codeOf(error) ?? '');
    if (!connection || !refusal) return void socket.destroy();

    const canRetake = connection.idle && !connection.closing && refusal.status === 400;
    const disguised = canRetake && error.rawPacket && disguiseRequestLine(socket, error.rawPacket);
    if (!disguised) return connection.refuse(refusal);
    connection.handOver();
    this.#trueLines.set(disguised.stream, disguised);
    this.accept(disguised.stream, connection.peer);
  }
}

/** Nothing, for an error that means the client has gone. */
function refusalFor(code: string): Refusal | undefined {
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') return SLOW_HEAD;
  if (code === 'HPE_HEADER_OVERFLOW') return badRequest("the request's head is over 64 KiB", 431);
  if (!code.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') return undefined;
  return badRequest(`the request is not valid HTTP (${code})`);
}
