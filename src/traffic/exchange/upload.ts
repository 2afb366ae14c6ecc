import { BodyBuffer, SMALL_BODY_BYTES } from '../../support/body-buffer.js';
import { Stall } from '../../support/memory.js';
import type { IncomingBody } from '../../wire/http/caller.js';
import { NO_FIELDS, safeTrailers, type Fields } from '../../wire/http/fields.js';
import { CUT_FOR_MEMORY } from '../../wire/http/refusal.js';
import type { Body, BodySink } from '../../wire/http/transport.js';
import type { Context } from './context.js';
import { KeptBody } from './kept-body.js';

/** A body that has been read ahead counts as small up to this size, since it is in memory already. */
const READ_AHEAD_BYTES = 1024 * 1024;

/**
 * A request's body on its way to a backend, with back-pressure. What has been read is buffered: always
 * until a backend takes it, and from then on for a retry, while the memory budget allows.
 */
export class Upload implements Body, BodySink {
  readonly length: number | undefined;
  /** Told as it starts to go to a backend, and whenever more of it does. */
  watcher: { onUploadProgress(): void } | undefined;
  #kept: BodyBuffer | undefined;
  readonly #smallBytes: number;
  #isPinned = false;
  #bytes = 0;
  #trailers: Fields | undefined;
  #sink: BodySink | undefined;
  #isPaused = false;
  #stall: Stall | undefined;
  /** How far `Expect: 100-continue` has come. */
  #continue: 'unasked' | 'awaited' | 'given' = 'unasked';

  constructor(
    private readonly source: IncomingBody,
    private readonly context: Context,
    private readonly maxKeptBytes: number,
  ) {
    this.length = source.length;
    const isReadAhead = source instanceof KeptBody && source.received;
    this.#smallBytes = isReadAhead ? READ_AHEAD_BYTES : SMALL_BODY_BYTES;
    this.#kept = new BodyBuffer(context.copies, () => (this.#kept = undefined));
  }

  /** `expectsContinue`: the request to the backend has `Expect: 100-continue`. */
  start(expectsContinue: boolean): void {
    if (expectsContinue) this.#continue = 'awaited';
    this.source.read(this);
  }

  get isReplayable(): boolean {
    return this.#kept !== undefined;
  }

  /** Whether the body is known to be small enough to `pin`, and does not wait for a 100 Continue. */
  get isSmall(): boolean {
    const bytes = this.length ?? (this.#trailers ? this.#bytes : Infinity);
    return this.#continue === 'unasked' && bytes <= Math.min(this.#smallBytes, this.maxKeptBytes);
  }

  get canCopy(): boolean {
    return this.isReplayable && this.#trailers !== undefined && this.#continue === 'unasked';
  }

  /** Whether it is the backend, and not the client, that holds the upload up. */
  get waitsOnBackend(): boolean {
    return this.received || this.#isPaused;
  }

  /** The client has sent all of it, and what has not gone out yet is still here. */
  get received(): boolean {
    return this.#trailers !== undefined || this.source.received;
  }

  get awaitsContinue(): boolean {
    return this.#continue === 'awaited' && this.#bytes === 0;
  }

  get hasTrailers(): boolean {
    return this.source.announcesTrailers || (this.#trailers?.length ?? 0) > 0;
  }

  /** The client has been sent a 100 Continue. */
  onContinue(): void {
    if (this.#continue === 'awaited') this.#continue = 'given';
  }

  /** Makes sure that a small body stays replayable, whatever else the process holds. False if there is no room. */
  pin(): boolean {
    const unreadBytes = (this.length ?? this.#bytes) - this.#bytes;
    if (this.#isPinned || !this.#kept?.fits(unreadBytes)) return this.#isPinned;
    this.#kept.reserve(unreadBytes);
    return (this.#isPinned = true);
  }

  // Toward the backend.

  pipe(sink: BodySink): void {
    this.#sink = sink;
    this.context.guard(() => {
      if (this.#bytes === 0 && !this.#trailers) return this.resume();
      this.watcher?.onUploadProgress();
      let wantsMore = true;
      for (const chunk of this.#kept?.chunks ?? []) wantsMore = sink.write(chunk);
      this.#keepIfItFits();
      if (this.#trailers) sink.end(this.#trailers);
      else if (wantsMore) this.resume();
    });
  }

  resume(): void {
    if (!this.#sink) return;
    this.watcher?.onUploadProgress();
    this.#isPaused = false;
    this.#stall?.end();
    this.source.resume();
  }

  /** The whole body is out. An ended stream signals no drain, so the stall has to end here. */
  onSent(): void {
    this.#stall?.end();
  }

  /** The body for a hedge's copy. Call it only if `canCopy`. */
  copy(): Body {
    const [chunks = [], trailers = NO_FIELDS] = [this.#kept?.chunks, this.#trailers];
    return {
      length: this.length,
      hasTrailers: this.hasTrailers,
      pipe: (sink) =>
        this.context.guard(() => {
          for (const chunk of chunks) sink.write(chunk);
          sink.end(trailers);
        }),
      resume: () => undefined,
    };
  }

  /** The attempt that was reading the body is over. */
  unpipe(): void {
    this.#sink = undefined;
    this.#stall?.end();
    this.#kept?.makeRequired();
  }

  /** Frees the buffered body, since there will be no other attempt. */
  forget(): void {
    this.#kept?.revoke();
  }

  // From the client.

  write(chunk: Buffer): boolean {
    const wantsMore = this.context.guard(() => this.#take(chunk)) ?? true;
    this.#isPaused = !wantsMore;
    return wantsMore;
  }

  end(trailers: Fields): void {
    const safe = (this.#trailers = safeTrailers(trailers));
    this.context.guard(() => this.#sink?.end(safe));
  }

  #take(chunk: Buffer): boolean {
    const { context } = this;
    const sink = this.#sink;
    this.#bytes += chunk.length;
    if (sink) this.#kept?.push(chunk);
    else this.#kept?.pushWithoutCopy(chunk);
    if (!sink) return !this.#kept || this.#bytes <= this.#smallBytes;
    this.#keepIfItFits();
    this.watcher?.onUploadProgress();
    if (sink.write(chunk)) return true;
    this.#stall ??= new Stall(context.resources.memory, () => context.abort(CUT_FOR_MEMORY));
    if (this.#sink) this.#stall.begin();
    return false;
  }

  #keepIfItFits(): void {
    if (this.#isPinned) return;
    if (this.#bytes > this.maxKeptBytes) this.forget();
    else this.#kept?.makeOptional();
  }
}
