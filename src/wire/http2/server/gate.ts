import type { Socket } from 'node:net';
import { Duplex } from 'node:stream';
import type { Service } from '../../http/caller.js';
import { closeSoon } from '../../net/linger.js';
import { FrameScanner } from './frames.js';

// RFC 9113, 3.4 and 6.
const PREFACE_BYTES = 24;
const RST_STREAM = 3;
const GOAWAY = 7;
/** A GOAWAY with no error, whose last stream is the highest that there can be. */
const NOTICE = Buffer.from('000008' + '07' + '00' + '00000000' + '7fffffff' + '00000000', 'hex');

/** One write is quicker than many, but what a hundred streams send at once is too much to copy. */
const MAX_JOINED_BYTES = 64 * 1024;

type Done = (error?: Error | null) => void;

/**
 * Stands between a client's socket and node:http2, for what that cannot do: count resets before its
 * own guard does, announce a GOAWAY while it still takes streams, and tell when it has given up.
 */
export class Gate extends Duplex {
  /** Called for each RST_STREAM, before node:http2 sees it. */
  onReset: () => void = () => undefined;
  /** Called when node:http2 writes a GOAWAY. */
  onGoaway: () => void = () => undefined;
  readonly #incoming = new FrameScanner(PREFACE_BYTES, (type) => {
    if (type === RST_STREAM) this.onReset();
  });
  readonly #outgoing = new FrameScanner(0, (type) => {
    if (type === GOAWAY) this.onGoaway();
  });
  #hasWritten = false;
  #owesNotice = false;

  constructor(
    private readonly socket: Socket,
    private readonly service: Service,
  ) {
    super({ allowHalfOpen: false });
    const { clock, memory } = service;
    socket.on('data', (bytes: Buffer) => {
      memory.expect(bytes.length);
      this.#incoming.scan(bytes);
      if (!this.push(bytes)) socket.pause();
    });
    socket.on('end', () => {
      this.push(null);
      // node:http2 may have stopped reading, and would then never see the end.
      closeSoon(socket, clock);
    });
    socket.on('close', () => this.destroy());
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
    const frames = chunks.map(({ chunk }) => chunk);
    const size = frames.reduce((sum, { length }) => sum + length, 0);
    if (frames.length === 1) this.#send(frames[0] as Buffer, done);
    else if (size <= MAX_JOINED_BYTES) this.#send(Buffer.concat(frames, size), done);
    else {
      // node:http2 has made these as copies of what the streams hold.
      this.service.memory.expect(size);
      this.socket.cork();
      frames.forEach((frame, at) => this.#send(frame, at === frames.length - 1 ? done : undefined));
      this.socket.uncork();
    }
    this.#hasWritten = true;
    if (this.#owesNotice) this.announceGoaway();
  }

  #send(bytes: Buffer, done?: Done): void {
    this.socket.write(bytes, done);
    this.#outgoing.scan(bytes);
  }

  override _final(done: Done): void {
    this.socket.end(done);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.socket.destroy();
    done(error);
  }
}
