import type { Socket } from 'node:net';
import { giveBack } from '../../support/slabs.js';
import type { Piece, PieceSink } from './codec/encoder.js';

/** Up to this size, copying bytes into the text costs less than a write of several pieces. */
const INLINE_BYTES = 4096;
/** More than this does not wait for the end of the turn. */
const GATHERED_BYTES = 16 * 1024;

/**
 * Gathers what is written to a socket, until the event loop has read all that is ready. A small
 * message is then one write, and the writes to all sockets come in a burst. That halves their cost,
 * since each would otherwise have to wake its reader anew.
 */
export class Output implements PieceSink {
  static #due: Output[] = [];

  /** How often it has written. */
  writes = 0;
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
    else if (!this.#isScheduled && this.#size > 0) {
      this.#isScheduled = true;
      if (Output.#due.push(this) === 1) setImmediate(Output.#flushDue);
    }
    return this.hasRoom;
  }

  get hasRoom(): boolean {
    return this.socket.writableLength < this.socket.writableHighWaterMark;
  }

  /** Whether all that it was given has reached the kernel. */
  get isEmpty(): boolean {
    return this.#size === 0 && this.socket.writableLength === 0;
  }

  /** Follows `flush`. It is not called if the socket breaks first. */
  whenEmpty(next: () => void): void {
    this.socket.write('', (error) => error ?? next());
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
    this.writes++;
    if (!pieces) return void socket.write(text, 'latin1');
    socket.cork();
    for (const piece of [...pieces, text]) {
      if (typeof piece !== 'string') socket.write(piece, (error) => error ?? giveBack(piece));
      else if (piece !== '') socket.write(piece, 'latin1');
    }
    socket.uncork();
  }

  static #flushDue(): void {
    const due = Output.#due;
    Output.#due = [];
    for (const output of due) {
      output.#isScheduled = false;
      output.flush();
    }
  }
}
