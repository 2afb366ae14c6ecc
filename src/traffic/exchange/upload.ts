import type { ByteAllowance } from '../../support/byte-allowance.js';
import type { IncomingBody } from '../../wire/http/caller.js';
import { NO_FIELDS, safeTrailers, type Fields } from '../../wire/http/fields.js';
import type { Body, BodySink } from '../../wire/http/transport.js';

/** So much is read before a backend is there to take it, and is kept without asking the allowance. */
export const READ_AHEAD_BYTES = 64 * 1024;
/** What a chunk weighs beyond its bytes, so that tiny ones cannot get round the allowance. */
const CHUNK_OVERHEAD_BYTES = 128;

/** A request's body on its way to a backend, with back-pressure and a bounded copy for another try. */
export class Upload implements Body, BodySink {
  readonly length: number | undefined;
  /** Everything read so far, for as long as the bounds allow. */
  #kept: Buffer[] | undefined = [];
  #bytes = 0;
  #allowedBytes = 0;
  #trailers: Fields | undefined;
  #sink: BodySink | undefined;
  #isPaused = false;

  constructor(
    private readonly source: IncomingBody,
    private readonly maxKeptBytes: number,
    private readonly allowance: ByteAllowance,
    /** Called as it starts to go to a backend, and whenever more of it does. */
    private readonly onProgress: () => void,
  ) {
    this.length = source.length;
    source.read(this);
  }

  get replayable(): boolean {
    return this.#kept !== undefined;
  }

  /** Whether it is sure to stay replayable, whatever else the process holds. */
  get isSmall(): boolean {
    const bytes = this.length ?? (this.#trailers ? this.#bytes : Infinity);
    return this.replayable && bytes <= Math.min(READ_AHEAD_BYTES, this.maxKeptBytes);
  }

  /** Whether all of it is here, for a `copy`. */
  get isWhole(): boolean {
    return this.replayable && this.#trailers !== undefined;
  }

  /** Whether it is the backend, and not the client, that holds the upload up. */
  get blocked(): boolean {
    return this.received || this.#isPaused;
  }

  /** The client has sent all of it, and what has not gone out yet is still here. */
  get received(): boolean {
    return this.#trailers !== undefined || this.source.received;
  }

  get started(): boolean {
    return this.#bytes > 0;
  }

  get hasTrailers(): boolean {
    return this.source.announcesTrailers || (this.#trailers?.length ?? 0) > 0;
  }

  // Toward the backend.

  pipe(sink: BodySink): void {
    this.#sink = sink;
    this.onProgress();
    let wantsMore = true;
    for (const chunk of this.#kept ?? []) wantsMore = sink.write(chunk);
    if (this.#bytes > this.maxKeptBytes) this.forget();
    if (this.#trailers) sink.end(this.#trailers);
    else if (wantsMore) this.resume();
  }

  resume(): void {
    if (!this.#sink) return;
    this.onProgress();
    this.#isPaused = false;
    this.source.resume();
  }

  /** For a second backend at the same time, once it `isWhole`. */
  copy(): Body {
    const [chunks = [], trailers = NO_FIELDS] = [this.#kept, this.#trailers];
    return {
      length: this.length,
      hasTrailers: this.hasTrailers,
      pipe(sink) {
        for (const chunk of chunks) sink.write(chunk);
        sink.end(trailers);
      },
      resume: () => undefined,
    };
  }

  /** The try that it was going to is over. */
  unpipe(): void {
    this.#sink = undefined;
  }

  /** There will be no other try. */
  forget(): void {
    this.#kept = undefined;
    this.allowance.giveBack(this.#allowedBytes);
    this.#allowedBytes = 0;
  }

  // From the client.

  write(chunk: Buffer): boolean {
    const sink = this.#sink;
    this.#bytes += chunk.length;
    if (sink && this.#kept && !this.#mayKeep(chunk)) this.forget();
    this.#kept?.push(chunk);
    if (sink) this.onProgress();
    const wantsMore = sink ? sink.write(chunk) : !this.#kept || this.#bytes <= READ_AHEAD_BYTES;
    this.#isPaused = !wantsMore;
    return wantsMore;
  }

  end(trailers: Fields): void {
    this.#trailers = safeTrailers(trailers);
    this.#sink?.end(this.#trailers);
  }

  #mayKeep({ length }: Buffer): boolean {
    if (this.#bytes > this.maxKeptBytes) return false;
    if (this.#bytes <= READ_AHEAD_BYTES) return true;
    if (!this.allowance.take(length + CHUNK_OVERHEAD_BYTES)) return false;
    this.#allowedBytes += length + CHUNK_OVERHEAD_BYTES;
    return true;
  }
}
