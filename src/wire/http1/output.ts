import type { Socket } from 'node:net';
import { giveBack } from '../../support/slabs.js';
import type { Piece, PieceSink } from './codec/encoder.js';

/** Up to this size, copying the pieces into one costs less than a write of several. */
const JOINED_BYTES = 8 * 1024;
/** So does a write of more than this many. */
const MAX_PIECES = 16;
/** More than this does not wait for the end of the turn. */
const GATHERED_BYTES = 16 * 1024;

/**
 * Gathers what is written to a socket, until the event loop has read all that is ready. A small
 * message is then one write, and the writes to all sockets come in a burst. That halves their cost,
 * since each would otherwise have to wake its reader anew.
 */
export class Output implements PieceSink {
  static #due: Output[] = [];
  /** Where small messages are joined. It is replaced when a write cannot be finished with it at once. */
  static #scratch = Buffer.allocUnsafeSlow(JOINED_BYTES);

  /** How often it has written. */
  writes = 0;
  /** What comes before `#text`, if there are bytes of a body. */
  #pieces: Piece[] | undefined;
  #text = '';
  #size = 0;
  #isScheduled = false;

  constructor(private readonly socket: Socket) {}

  add(piece: Piece): void {
    this.#size += piece.length;
    if (typeof piece === 'string') this.#text += piece;
    else {
      if (this.#pieces) this.#pieces.push(this.#text, piece);
      else this.#pieces = [this.#text, piece];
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
    const size = this.#size;
    this.#pieces = undefined;
    this.#text = '';
    this.#size = 0;
    if (!socket.writable) return;
    this.writes++;
    if (!pieces) return void socket.write(text, 'latin1');
    if (size <= JOINED_BYTES || pieces.length > MAX_PIECES)
      return this.#writeJoined(pieces, text, size);
    socket.cork();
    for (const piece of [...pieces, text]) {
      if (typeof piece !== 'string') socket.write(piece, (error) => error ?? giveBack(piece));
      else if (piece !== '') socket.write(piece, 'latin1');
    }
    socket.uncork();
  }

  #writeJoined(pieces: readonly Piece[], text: string, size: number): void {
    const { socket } = this;
    // TLS, and a socket that is behind, would keep the scratch buffer until a later turn.
    if (size > JOINED_BYTES || socket.writableLength > 0 || 'encrypted' in socket) {
      let joined = '';
      for (const piece of pieces)
        joined += typeof piece === 'string' ? piece : piece.toString('latin1');
      return void socket.write(joined + text, 'latin1');
    }
    const bytes = Output.#scratch.subarray(0, size);
    let at = 0;
    for (const piece of pieces) {
      if (typeof piece === 'string') at += bytes.write(piece, at, 'latin1');
      else {
        bytes.set(piece, at);
        at += piece.length;
      }
    }
    if (text !== '') bytes.write(text, at, 'latin1');
    socket.write(bytes);
    if (socket.writableLength > 0) Output.#scratch = Buffer.allocUnsafeSlow(JOINED_BYTES);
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
