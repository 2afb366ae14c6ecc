import { setMaxListeners } from 'node:events';
import { Agent, request as httpRequest } from 'node:http';
import type { ClientRequest, IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { MAX_HEAD_BYTES, toPairs } from '../../http/fields.js';
import { forNodeHttp, isCloseDelimited } from '../node-fields.js';
import { hasNoBody, type ResponseHead } from '../../http/message.js';
import { authorityOf, type Address } from '../../net/address.js';
import type { Dialer } from '../../net/dialer.js';
import { exchangeFailure, unaskedStatus } from '../../net/failure.js';
import { keepReadingAfterReset, wasReset, watchForReset } from '../../net/reset.js';
import {
  IDLE_CONNECTION_MS,
  MAX_IDLE_CONNECTIONS,
  type Call,
  type Receiver,
  type Request,
  type Transport,
} from '../../http/transport.js';

/** HTTP/1.1 for what undici cannot carry: streamed bodies, trailers, `Expect` and upgrades. */
export class NodeTransport implements Transport {
  closed = false;
  readonly #closed = new AbortController();
  readonly #agent = new Agent({
    keepAlive: true,
    maxFreeSockets: MAX_IDLE_CONNECTIONS,
    timeout: IDLE_CONNECTION_MS,
  });

  constructor(
    private readonly address: Address,
    dialer: Dialer,
  ) {
    setMaxListeners(0, this.#closed.signal);
    const createConnection = (_: unknown, done: (error: unknown, to?: Duplex) => void): void => {
      dialer.dial(address, this.#closed.signal, 'http/1.1').then((socket) => {
        watchForReset(socket);
        keepReadingAfterReset(socket);
        // A head that goes out ahead of its body is written in the socket's default encoding.
        done(null, socket.setDefaultEncoding('latin1'));
      }, done);
    };
    Object.assign(this.#agent, { createConnection });
  }

  send(request: Request, receiver: Receiver): Call {
    const { method, target, host = authorityOf(this.address), body, upgrade } = request;
    const chunked = body !== undefined && body.length === undefined;
    const headers = ['Host', host, ...forNodeHttp(request.fields, chunked)];
    if (chunked) headers.push('Transfer-Encoding', 'chunked');
    if (upgrade !== undefined) headers.push('Connection', 'Upgrade', 'Upgrade', upgrade);

    const outgoing = httpRequest({
      agent: this.#agent,
      method,
      path: target,
      headers,
      maxHeaderSize: MAX_HEAD_BYTES,
    });
    outgoing.maxHeadersCount = 0;
    return new NodeCall(outgoing, request, receiver);
  }

  closeIdle(): void {
    for (const socket of Object.values(this.#agent.freeSockets).flat()) socket?.destroy();
  }

  close(): void {
    this.closed = true;
    this.#closed.abort();
    this.#agent.destroy();
  }
}

class NodeCall implements Call {
  #receiver: Receiver | undefined;
  #response: IncomingMessage | undefined;
  #sent = false;
  #answered = false;
  #socket: Socket | undefined;
  #bytesReadBefore = 0;

  constructor(
    private readonly outgoing: ClientRequest,
    private readonly request: Request,
    receiver: Receiver,
  ) {
    this.#receiver = receiver;
    outgoing.on('socket', (socket) => this.#upload(socket));
    outgoing.on('information', (interim) => this.#receiver?.onInterim(headOf(interim)));
    outgoing.on('response', (response) => this.#download(response));
    outgoing.on('upgrade', (response, socket, early) => this.#switch(response, socket, early));
    outgoing.on('error', (error) => {
      if (!this.#response?.complete) this.#fail(error);
    });
    outgoing.on('close', () => {
      if (!this.#response) this.#fail(new Error('closed'));
      else if (this.#answered && !this.#sent) this.#receiver?.onUploadRefused();
    });
  }

  resume(): void {
    this.#response?.resume();
  }

  cancel(): void {
    this.#receiver = undefined;
    if (!this.#sent || !this.#answered) this.outgoing.destroy();
  }

  #upload(socket: Socket): void {
    if (!this.#receiver) return;
    this.#socket = socket;
    this.#bytesReadBefore = socket.bytesRead;
    const { outgoing } = this;
    const { body } = this.request;
    // The request's own `drain` stops once the answer is complete, which may be before the upload is.
    const resume = (): void => body?.resume();
    const end = (): void => {
      socket.off('drain', resume);
      outgoing.end();
      this.#sent = true;
      this.#receiver?.onSent();
    };
    if (!body) return end();

    socket.on('drain', resume);
    outgoing.flushHeaders();
    // Until this event has been handled, writes would queue in the request and not in the socket.
    queueMicrotask(() => {
      if (!this.#receiver) return;
      body.pipe({
        write: (chunk) => outgoing.write(chunk),
        end(trailers) {
          outgoing.addTrailers(toPairs(trailers));
          end();
        },
      });
    });
  }

  #download(response: IncomingMessage): void {
    const { socket } = response;
    const head = headOf(response);
    if (head.status < 200) return this.#fail(unaskedStatus(head.status));
    this.#response = response;
    response.on('error', (error) => this.#fail(error));
    response.on('data', (chunk: Buffer) => {
      if (this.#receiver?.onData(chunk) === false) response.pause();
    });
    response.on('end', () => {
      const unframed =
        !hasNoBody(this.request.method, head.status) && isCloseDelimited(head.fields);
      if (unframed && wasReset(socket)) return this.#fail(new Error('reset'));
      this.#answered = true;
      this.#receiver?.onEnd(response.rawTrailers);
      if (!this.#sent && !socket.writable) this.#receiver?.onUploadRefused();
    });
    this.#receiver?.onHead(head);
  }

  #switch(response: IncomingMessage, socket: Duplex, early: Buffer): void {
    const receiver = this.#receiver;
    if (!receiver || this.request.upgrade === undefined) {
      socket.destroy();
      return this.#fail(unaskedStatus(101));
    }
    this.#receiver = undefined;
    this.#answered = true;
    if (early.length > 0) socket.unshift(early);
    receiver.onTunnel(headOf(response), socket);
  }

  #fail(error: Error): void {
    const receiver = this.#receiver;
    const answering = (this.#socket?.bytesRead ?? 0) > this.#bytesReadBefore;
    const reach = this.outgoing.reusedSocket && !answering ? 'stale' : 'sent';
    this.cancel();
    receiver?.onFailure(exchangeFailure(error, this.#socket ? reach : 'declined', answering));
  }
}

function headOf(
  message: Pick<IncomingMessage, 'statusCode' | 'statusMessage' | 'rawHeaders'>,
): ResponseHead {
  const { statusCode = 0, statusMessage, rawHeaders } = message;
  return { status: statusCode, reason: statusMessage, fields: rawHeaders };
}
