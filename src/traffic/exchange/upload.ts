import { safeTrailers, type Fields } from '../../wire/http/fields.js';
import type { Body, BodySink } from '../../wire/http/transport.js';
import type { IncomingBody } from '../../wire/http/caller.js';

/** A body up to this size is kept, so that it can be sent again. */
export const REPLAY_BYTES = 64 * 1024;

/** A request's body on its way to a backend, with back-pressure and a bounded replay buffer. */
export class Upload implements Body {
  readonly length: number | undefined;
  /** Everything read so far, until a body beyond the bound starts to go out. */
  #kept: Buffer[] | undefined = [];
  #bytes = 0;
  #trailers: Fields | undefined;
  #sink: BodySink | undefined;

  constructor(
    private readonly source: IncomingBody,
    /** Called as it starts to go to a backend, and whenever more of it does. */
    private readonly onProgress: () => void,
  ) {
    this.length = source.length;
    source.stream.on('data', this.#onData).on('end', this.#onEnd);
  }

  get replayable(): boolean {
    return this.#kept !== undefined;
  }

  /** Whether it is the backend, and not the client, that holds the upload up. */
  get blocked(): boolean {
    return this.received || this.source.stream.isPaused();
  }

  /** The client has sent all of it, and what has not gone out yet is still here. */
  get received(): boolean {
    const { source } = this;
    return (
      this.#trailers !== undefined || (!source.stream.destroyed && source.ending() !== undefined)
    );
  }

  get started(): boolean {
    return this.#bytes > 0;
  }

  whole(): Buffer | undefined {
    const kept = this.#kept;
    if (!kept || this.#trailers?.length !== 0 || this.#bytes !== this.length) return undefined;
    return kept.length === 1 ? kept[0] : Buffer.concat(kept);
  }

  pipe(sink: BodySink): void {
    this.#sink = sink;
    this.onProgress();
    let wantsMore = true;
    for (const chunk of this.#kept ?? []) wantsMore = sink.write(chunk);
    if (this.#bytes > REPLAY_BYTES) this.#kept = undefined;
    if (this.#trailers) sink.end(this.#trailers);
    else if (wantsMore) this.resume();
    else this.source.stream.pause();
  }

  resume(): void {
    if (!this.#sink) return;
    this.onProgress();
    this.source.stream.resume();
  }

  /** The try that it was going to is over. */
  unpipe(): void {
    this.#sink = undefined;
  }

  close(): void {
    this.#sink = this.#kept = undefined;
    this.source.stream.off('data', this.#onData).off('end', this.#onEnd);
  }

  readonly #onData = (chunk: Buffer): void => {
    this.#bytes += chunk.length;
    if (this.#sink) this.onProgress();
    const overflows = this.#bytes > REPLAY_BYTES;
    if (this.#sink && overflows) this.#kept = undefined;
    this.#kept?.push(chunk);
    const wantsMore = this.#sink ? this.#sink.write(chunk) : !overflows;
    if (!wantsMore) this.source.stream.pause();
  };

  readonly #onEnd = (): void => {
    const trailers = this.source.ending();
    // A cut body is never ended: the caller reports that the client left, which cancels the call.
    if (!trailers) return;
    this.#trailers = safeTrailers(trailers);
    this.#sink?.end(this.#trailers);
  };
}
