import type { BodyBuffer } from '../../support/body-buffer.js';
import type { IncomingBody } from '../../wire/http/caller.js';
import type { Fields } from '../../wire/http/fields.js';
import type { BodySink } from '../../wire/http/transport.js';

/** A request's body that is read from a buffer, which may still be filling. It gives up its bytes as they are read. */
export class KeptBody implements IncomingBody {
  readonly length: number | undefined;
  readonly announcesTrailers: boolean;
  #trailers: Fields | undefined;
  #sink: BodySink | undefined;
  #wantsMore = false;
  #isOver = false;

  constructor(
    protected readonly kept: BodyBuffer,
    { length, announcesTrailers }: Pick<IncomingBody, 'length' | 'announcesTrailers'>,
    /** Told when its reader wants more than the buffer has. */
    private readonly onEmpty?: () => void,
  ) {
    this.length = length;
    this.announcesTrailers = announcesTrailers;
  }

  get received(): boolean {
    return this.#trailers !== undefined;
  }

  read(sink: BodySink): void {
    this.#sink = sink;
    this.resume();
  }

  resume(): void {
    this.#wantsMore = true;
    if (this.#flow()) this.onEmpty?.();
  }

  /** Gives whether the reader has taken the chunk, and wants more. */
  add(chunk: Buffer): boolean {
    if (this.#isOver) return true;
    this.keep(chunk);
    return this.#flow();
  }

  end(trailers: Fields): void {
    this.#trailers = trailers;
    this.#flow();
  }

  /** Frees what is left. Its reader gets no end, and so sees a body that was cut. */
  drop(): void {
    this.#isOver = true;
    this.kept.clear();
  }

  protected keep(chunk: Buffer): void {
    this.kept.pushWithoutCopy(chunk);
  }

  #flow(): boolean {
    const { kept } = this;
    for (let chunk; this.#wantsMore && (chunk = kept.shift());) {
      // Set first, since the sink may resume before it returns.
      this.#wantsMore = false;
      if (this.#sink?.write(chunk)) this.#wantsMore = true;
    }
    if (this.#isOver || !this.#sink || kept.length > 0) return false;
    if (!this.#trailers) return this.#wantsMore;
    this.drop();
    this.#sink.end(this.#trailers);
    return false;
  }
}
