import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';

// RFC 9113, 3.4 and 4.1.
const PREFACE_BYTES = 24;
const HEADER_BYTES = 9;
const RST_STREAM = 3;
/** A GOAWAY with no error, whose last stream is the highest that there can be. */
const NOTICE = Buffer.from('000008' + '07' + '00' + '00000000' + '7fffffff' + '00000000', 'hex');

type Done = (error?: Error | null) => void;

/**
 * Stands between a client's socket and node:http2, for two things that it cannot do: count resets
 * before its own guard does, and announce a GOAWAY while it still takes streams.
 */
export class Gate extends Duplex {
  /** Called for each RST_STREAM, before node:http2 sees it. */
  onReset: () => void = () => undefined;
  /** Bytes to pass before the next frame's header, and what has come of that header. */
  #skip = PREFACE_BYTES;
  #headerBytes = 0;
  #length = 0;
  #hasWritten = false;
  #owesNotice = false;

  constructor(private readonly socket: Socket) {
    super({ allowHalfOpen: false });
    socket.on('data', (bytes: Buffer) => {
      this.#scan(bytes);
      if (!this.push(bytes)) socket.pause();
    });
    socket.on('end', () => this.push(null)).on('close', () => this.destroy());
  }

  /** The first step of RFC 9113, 6.8. node:http2 writes whole frames, so this falls between two. */
  announceGoaway(): void {
    // The server's settings have to come first.
    this.#owesNotice = !this.#hasWritten;
    if (this.#hasWritten && this.socket.writable) this.socket.write(NOTICE);
  }

  override _read(): void {
    this.socket.resume();
  }

  override _writev(chunks: { chunk: Buffer }[], done: Done): void {
    const [only] = chunks.length === 1 ? chunks : [];
    this.socket.write(only?.chunk ?? Buffer.concat(chunks.map(({ chunk }) => chunk)), done);
    this.#hasWritten = true;
    if (this.#owesNotice) this.announceGoaway();
  }

  override _final(done: Done): void {
    this.socket.end(done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.socket.destroy();
    done(error);
  }

  #scan(bytes: Buffer): void {
    let at = this.#skip;
    for (; at < bytes.length; at++) {
      const index = this.#headerBytes++;
      if (index < 3) this.#length = 256 * this.#length + (bytes[at] ?? 0);
      else if (index === 3 && bytes[at] === RST_STREAM) this.onReset();
      if (this.#headerBytes < HEADER_BYTES) continue;
      at += this.#length;
      this.#headerBytes = this.#length = 0;
    }
    this.#skip = at - bytes.length;
  }
}
