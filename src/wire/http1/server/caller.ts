import type { Duplex } from 'node:stream';
import type { Caller, CallerWatcher, IncomingRequest } from '../../http/caller.js';
import type { Fields } from '../../http/fields.js';
import { expectsContinue, hasNoBody, type ResponseHead } from '../../http/message.js';
import { BodyEncoder, type Piece, type PieceSink } from '../codec/encoder.js';
import { statedLength } from '../codec/head.js';
import type { Output } from '../output.js';
import { bareHead, CLOSE, finalHead, framingOf } from './answer.js';
import type { Http1Body } from './body.js';

/** What is held of an answer that awaits its turn, before its backend is asked to wait too. */
const MAX_HELD_BYTES = 64 * 1024;

/** What a caller needs of its connection. */
export interface Carrier {
  readonly output: Output;
  /** The lines that promise a client another request. */
  readonly keepAliveLines: string;
  closesAfter(caller: Http1Caller): boolean;
  /** A request that offered an upgrade has been served without one. */
  stayWithHttp(): void;
  /** An answer has ended, or a body is no longer wanted. */
  advance(): void;
  handOver(): Duplex;
}

/** One request of a connection. Behind an unfinished answer, it holds its own until its turn. */
export class Http1Caller implements Caller, PieceSink {
  watcher: CallerWatcher | undefined;
  state: 'asking' | 'answering' | 'answered' | 'cut' = 'asking';
  /** Its answer says that the connection closes. */
  isLast = false;
  #encoder: BodyEncoder | undefined;
  #continued = false;
  #held: Piece[] | undefined;
  #heldBytes = 0;

  constructor(
    readonly request: IncomingRequest,
    private readonly body: Http1Body | undefined,
    private readonly carrier: Carrier,
    hasTurn: boolean,
  ) {
    this.#held = hasTurn ? undefined : [];
  }

  get hasResponded(): boolean {
    return this.state !== 'asking';
  }

  /** Only a close can end its body, so a close would make a cut one look whole. */
  get isUnframed(): boolean {
    return this.#encoder?.framing === 'close';
  }

  inform(head: ResponseHead): void {
    if (this.state !== 'asking' || this.request.version === '1.0') return;
    if (head.status === 100) this.#continued = true;
    // Hints are not piled up for a client that does not read.
    else if (!this.#flushSoon()) return;
    this.add(bareHead(head));
    this.#flushSoon();
  }

  respond(head: ResponseHead): void {
    // A second answer would be taken for that of the connection's next request.
    if (this.state !== 'asking') return;
    const { request, carrier } = this;
    if (request.upgrade !== undefined && head.status < 400) carrier.stayWithHttp();
    const isEmpty = hasNoBody(request.method, head.status);
    // With no body, a length is that of the body which the answer stands for.
    const framing = isEmpty ? statedLength(head.fields) : framingOf(head, request);
    // A client that was not told to continue may send its body, or its next request.
    const isInDoubt = this.body?.received === false && !this.#continued && expectsContinue(request);
    const isLast = framing === 'close' || isInDoubt || carrier.closesAfter(this);
    this.add(finalHead(head, framing, isLast ? CLOSE : carrier.keepAliveLines));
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
    this.state = this.#encoder?.end(trailers) === false ? 'cut' : 'answered';
    this.carrier.advance();
  }

  abort(): void {
    if (this.state === 'answered') return;
    this.state = 'cut';
    this.carrier.advance();
  }

  tunnel(head: ResponseHead): Duplex {
    this.add(bareHead(head));
    return this.carrier.handOver();
  }

  discardBody(): void {
    if (this.body?.received !== false) return;
    this.body.discard();
    this.carrier.advance();
  }

  add(piece: Piece): void {
    if (!this.#held) return this.carrier.output.add(piece);
    this.#held.push(piece);
    this.#heldBytes += piece.length;
  }

  /** The answers before it are out. */
  takeTurn(): void {
    for (const piece of this.#held ?? []) this.carrier.output.add(piece);
    this.#held = undefined;
  }

  #flushSoon(): boolean {
    return this.#held ? this.#heldBytes < MAX_HELD_BYTES : this.carrier.output.flushSoon();
  }
}
