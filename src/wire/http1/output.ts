import type { Socket } from 'node:net';
import { giveBack } from '../../support/slabs.js';
import type { Piece, PieceSink } from './codec/encoder.js';

/** Up to this size, copying the pieces into one buffer is cheaper than a vectored write. */
const COALESCE_BYTES = 8 * 1024;
/** Copying is also cheaper for more than this many pieces. */
const MAX_PIECES = 16;
/** This much is written at once, without waiting for the end of the event loop turn. */
const FLUSH_BYTES = 16 * 1024;

/**
 * Batches writes to a socket until the event loop has read all that is ready. A small message is then
 * one write, and the writes to all sockets come in a burst. That halves their cost, since each write
 * would otherwise have to wake its reader again.
 */
export class Output implements PieceSink {
  static #due: Output[] = [];
  /** Where small messages are coalesced. It is replaced when a socket cannot finish writing it at once. */
  static #scratch = Buffer.allocUnsafeSlow(COALESCE_BYTES);

  /** How many times it has written to the socket. */
  writes = 0;
  /** The pieces queued before `#text`. Set only if there are body bytes. */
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

  /** Call this or `flush` after `add`. False is back-pressure: add no more until the socket's `drain`. */
  flushSoon(): boolean {
    if (this.#size >= FLUSH_BYTES) this.flush();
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

  /** Call it after `flush`. Runs `next` once all has reached the kernel, or never if the socket breaks first. */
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
    if (size <= COALESCE_BYTES || pieces.length > MAX_PIECES)
      return this.#writeCoalesced(pieces, text, size);
    socket.cork();
    for (const piece of [...pieces, text]) {
      if (typeof piece !== 'string') socket.write(piece, (error) => error ?? giveBack(piece));
      else if (piece !== '') socket.write(piece, 'latin1');
    }
    socket.uncork();
  }

  #writeCoalesced(pieces: readonly Piece[], text: string, size: number): void {
    const { socket } = this;
    // A TLS socket, or one with queued writes, would hold the scratch buffer until a later turn.
    if (size > COALESCE_BYTES || socket.writableLength > 0 || 'encrypted' in socket) {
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
    if (socket.writableLength > 0) Output.#scratch = Buffer.allocUnsafeSlow(COALESCE_BYTES);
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
