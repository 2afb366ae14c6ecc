import type { Socket } from 'node:net';
import type { Piece, PieceSink } from './codec/encoder.js';

/** Up to this size, copying bytes into the text costs less than a write of several pieces. */
const INLINE_BYTES = 4096;
/** More than this does not wait for the end of the turn. */
const GATHERED_BYTES = 16 * 1024;
/** Cheaper than `queueMicrotask`, which makes an async resource. */
const THIS_TURN = Promise.resolve();

/** Gathers what one turn of the event loop writes to a socket, so that a small message is one write. */
export class Output implements PieceSink {
  /** What comes before `#text`, if there is a large piece. */
  #pieces: Piece[] | undefined;
  #text = '';
  #size = 0;
  #isScheduled = false;

  constructor(private readonly socket: Socket) {}

  add(piece: Piece): void {
    this.#size += piece.length;
    if (typeof piece === 'string') this.#text += piece;
    else if (piece.length <= INLINE_BYTES) this.#text += piece.toString('latin1');
    else {
      (this.#pieces ??= []).push(this.#text, piece);
      this.#text = '';
    }
  }

  /** Follows `add`, unless `flush` does. False asks for no more until the socket's `drain`. */
  flushSoon(): boolean {
    if (this.#size >= GATHERED_BYTES) this.flush();
    else if (!this.#isScheduled) {
      this.#isScheduled = true;
      void THIS_TURN.then(this.#onTurn);
    }
    return this.hasRoom;
  }

  get hasRoom(): boolean {
    return this.socket.writableLength < this.socket.writableHighWaterMark;
  }

  flush(): void {
    if (this.#size === 0) return;
    const { socket } = this;
    const pieces = this.#pieces;
    const text = this.#text;
    this.#pieces = undefined;
    this.#text = '';
    this.#size = 0;
    if (!socket.writable) return;
    if (!pieces) return void socket.write(text, 'latin1');
    socket.cork();
    for (const piece of [...pieces, text]) if (piece.length > 0) socket.write(piece, 'latin1');
    socket.uncork();
  }

  readonly #onTurn = (): void => {
    this.#isScheduled = false;
    this.flush();
  };
}
