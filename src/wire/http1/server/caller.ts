import type { Duplex } from 'node:stream';
import type { Caller, CallerWatcher, IncomingRequest } from '../../http/caller.js';
import type { Fields } from '../../http/fields.js';
import { expectsContinue, hasNoBody, type ResponseHead } from '../../http/message.js';
import { BodyEncoder, type Piece, type PieceSink } from '../codec/encoder.js';
import { declaredLength } from '../codec/head.js';
import type { Output } from '../output.js';
import { bareHead, CLOSE, finalHead, responseFraming } from './answer.js';
import type { Http1Body } from './body.js';

/** How much of a pipelined response is buffered behind earlier ones before its backend gets back-pressure. */
const MAX_HELD_BYTES = 64 * 1024;

/** What a caller needs of its connection. */
export interface CallerConnection {
  readonly output: Output;
  /** The header lines that tell the client that the connection stays open. */
  readonly keepAliveLines: string;
  closesAfter(caller: Http1Caller): boolean;
  /** A request that offered an upgrade has been served without one. */
  declineUpgrade(): void;
  /** An answer has ended, or a body is no longer wanted. */
  advance(): void;
  detachSocket(): Duplex;
}

/** One request on a connection. Its response is buffered until earlier pipelined responses are complete. */
export class Http1Caller implements Caller, PieceSink {
  watcher: CallerWatcher | undefined;
  state: 'unanswered' | 'answering' | 'answered' | 'aborted' = 'unanswered';
  /** Its answer says that the connection closes. */
  isLast = false;
  #encoder: BodyEncoder | undefined;
  #continued = false;
  #held: Piece[] | undefined;
  #heldBytes = 0;

  constructor(
    readonly request: IncomingRequest,
    private readonly body: Http1Body | undefined,
    private readonly connection: CallerConnection,
    isFirst: boolean,
  ) {
    this.#held = isFirst ? undefined : [];
  }

  get hasResponded(): boolean {
    return this.state !== 'unanswered';
  }

  /** The body is delimited by a close, so a clean close would make a truncated body look complete. */
  get isUnframed(): boolean {
    return this.#encoder?.framing === 'close';
  }

  inform(head: ResponseHead): void {
    if (this.state !== 'unanswered' || this.request.version === '1.0') return;
    if (head.status === 100) this.#continued = true;
    // Other 1xx responses are dropped, not queued, for a client that is not reading.
    else if (!this.#flushSoon()) return;
    this.add(bareHead(head));
    this.#flushSoon();
  }

  respond(head: ResponseHead): void {
    // A second answer would be taken for that of the connection's next request.
    if (this.state !== 'unanswered') return;
    const { request, connection } = this;
    if (request.upgrade !== undefined && head.status < 400) connection.declineUpgrade();
    const isEmpty = hasNoBody(request.method, head.status);
    // With no body, `Content-Length` describes the body that would have been sent, as for HEAD.
    const framing = isEmpty ? declaredLength(head.fields) : responseFraming(head, request);
    // A client that got no 100 Continue may next send either its body or a new request.
    const mayOmitBody =
      this.body?.received === false && !this.#continued && expectsContinue(request);
    const isLast = framing === 'close' || mayOmitBody || connection.closesAfter(this);
    this.add(finalHead(head, framing, isLast ? CLOSE : connection.keepAliveLines));
    this.isLast = isLast;
    this.state = 'answering';
    if (!isEmpty && framing !== undefined) this.#encoder = new BodyEncoder(framing, this);
    this.#flushSoon();
  }

  write(chunk: Buffer): boolean {
    if (this.state !== 'answering') return true;
    if (this.#encoder?.write(chunk) === false) this.abort();
    return this.#flushSoon();
  }

  end(trailers: Fields): void {
    if (this.state !== 'answering') return;
    this.state = this.#encoder?.end(trailers) === false ? 'aborted' : 'answered';
    this.connection.advance();
  }

  abort(): void {
    if (this.state === 'answered') return;
    this.state = 'aborted';
    this.connection.advance();
  }

  tunnel(head: ResponseHead): Duplex {
    this.add(bareHead(head));
    return this.connection.detachSocket();
  }

  discardBody(): void {
    if (this.body?.received !== false) return;
    this.body.discard();
    this.connection.advance();
  }

  add(piece: Piece): void {
    if (!this.#held) return this.connection.output.add(piece);
    this.#held.push(piece);
    this.#heldBytes += piece.length;
  }

  /** Call it once all earlier responses have been written. Writes what was buffered. */
  becomeFirst(): void {
    for (const piece of this.#held ?? []) this.connection.output.add(piece);
    this.#held = undefined;
  }

  #flushSoon(): boolean {
    return this.#held ? this.#heldBytes < MAX_HELD_BYTES : this.connection.output.flushSoon();
  }
}
