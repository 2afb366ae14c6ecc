import { Duplex } from 'node:stream';
import { unpinned } from '../../../support/body-buffer.js';
import { NO_FIELDS } from '../../http/fields.js';
import { CODE } from '../codec/protocol.js';
import type { Stream, StreamOwner } from '../stream.js';

type Done = (error?: Error | null) => void;

/** The stream of a CONNECT that has been accepted. */
export class Tunnel extends Duplex implements StreamOwner {
  /** The callback of the pending write or end. */
  #done: Done | undefined;

  constructor(private readonly stream: Stream) {
    super();
    if (stream.owner) stream.owner = this;
    else this.destroy();
  }

  override _read(): void {
    this.stream.resume();
  }

  override _write(chunk: Buffer, _encoding: string, done: Done): void {
    if (this.stream.write(chunk)) done();
    else this.#done = done;
  }

  override _final(done: Done): void {
    this.#done = done;
    this.stream.end(NO_FIELDS);
  }

  override _destroy(error: Error | null, done: Done): void {
    this.stream.reset(error || !this.writableFinished ? CODE.connectError : CODE.noError);
    done(error);
  }

  onData(chunk: Buffer): boolean {
    return this.push(unpinned(chunk));
  }

  onEnd(): void {
    this.push(null);
  }

  onDrain(): void {
    const done = this.#done;
    this.#done = undefined;
    done?.();
  }

  onSent(): void {
    this.onDrain();
  }

  onAbort(): void {
    this.destroy(new Error('the stream was reset'));
  }
}
