import { STATUS_CODES, type IncomingMessage, type ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import {
  fieldValue,
  serializeHead,
  toPairs,
  withoutField,
  type Fields,
} from '../../http/fields.js';
import { forNodeHttp } from '../node-fields.js';
import { hasNoBody, type ResponseHead } from '../../http/message.js';
import type { Caller, CallerWatcher, IncomingRequest } from '../../http/caller.js';
import type { Http1Connection } from './connection.js';

const NOTHING = Buffer.alloc(0);
/** Cheaper than `queueMicrotask`, which makes an async resource. */
const THIS_TURN = Promise.resolve();
/** Hints kept for a request that awaits its turn. More are dropped, as for a client that does not read. */
const MAX_EARLY_HEADS = 16;

export class Http1Caller implements Caller {
  watcher: CallerWatcher | undefined;
  #unframed = false;
  #headIsOut = false;
  #heedsDrain = false;
  #earlyHeads: Buffer[] | undefined;

  constructor(
    readonly request: IncomingRequest,
    readonly message: IncomingMessage,
    readonly response: ServerResponse,
    private readonly connection: Http1Connection,
  ) {}

  inform(head: ResponseHead): void {
    const { response } = this;
    if (this.request.version === '1.0') return;
    // Node's own `writeContinue` would put a pipelined request's 100 behind its final head.
    if (head.status === 100) Object.assign(response, { _sent100: true });
    else if (
      response.socket?.writableNeedDrain ??
      (this.#earlyHeads?.length ?? 0) >= MAX_EARLY_HEADS
    )
      return;

    if (response.socket) return void response.socket.write(serialize(head));
    // A pipelined request has no socket until its turn.
    const waiting = (this.#earlyHeads ??= []);
    if (waiting.push(serialize(head)) > 1) return;
    response.once('socket', (socket: Duplex) => socket.write(Buffer.concat(waiting)));
  }

  respond(head: ResponseHead): void {
    const { status } = head;
    let { fields } = head;
    const { response, request } = this;
    const hasBody = !hasNoBody(request.method, status);
    const canChunk = hasBody && request.version === '1.1';
    // HTTP/2 can have both a length and trailers; here, trailers need chunks.
    if (canChunk && fieldValue(fields, 'trailer')) fields = withoutField(fields, 'content-length');
    const counted = fieldValue(fields, 'content-length') !== undefined;

    if (this.connection.closesAfter(this)) response.shouldKeepAlive = false;
    response.useChunkedEncodingByDefault = request.version === '1.1';
    response.writeHead(status, reasonOf(head), forNodeHttp(fields, canChunk && !counted));
    this.#unframed = hasBody && !counted && !canChunk;
    // Node holds the head back for the first chunk, which often comes in this same turn.
    void THIS_TURN.then(() => {
      if (!this.#headIsOut) this.write(NOTHING);
    });
  }

  write(chunk: Buffer): boolean {
    this.#headIsOut = true;
    const hasRoom = this.response.write(chunk);
    if (!hasRoom && !this.#heedsDrain) {
      this.#heedsDrain = true;
      this.response.on('drain', () => this.watcher?.onDrain());
    }
    return hasRoom;
  }

  end(trailers: Fields): void {
    this.#headIsOut = true;
    try {
      if (trailers.length > 0) this.response.addTrailers(toPairs(trailers));
      this.response.end();
    } catch {
      this.abort();
    }
  }

  abort(): void {
    this.connection.cut(this, this.#unframed);
  }

  tunnel(head: ResponseHead): Duplex {
    this.response.detachSocket(this.message.socket);
    const socket = this.connection.handOver();
    socket.write(serialize(head));
    return socket;
  }

  discardBody(): void {
    this.message.resume();
  }
}

function reasonOf({ status, reason }: ResponseHead): string {
  if (reason === 'OK') return reason;
  const printable = reason !== undefined && /^[\t -~\x80-\xff]*$/.test(reason);
  return printable ? reason : (STATUS_CODES[status] ?? '');
}

function serialize(head: ResponseHead): Buffer {
  return serializeHead(head.status, reasonOf(head), head.fields);
}
