import type { IncomingBody } from '../../http/caller.js';
import type { Fields } from '../../http/fields.js';
import type { BodySink } from '../../http/transport.js';

const DISCARD: BodySink = { write: () => true, end: () => undefined };

/** A request's body. It has no buffer: while nobody wants more, its connection is not read. */
export class Http1Body implements IncomingBody {
  /** HTTP/1.1 trailers need a chunked body, whose length is unknown anyway. */
  readonly announcesTrailers = false;
  received = false;
  wantsMore = false;
  #sink = DISCARD;

  constructor(
    readonly length: number | undefined,
    private readonly connection: { resumeReading(): void },
  ) {}

  get isDiscarded(): boolean {
    return this.wantsMore && this.#sink === DISCARD;
  }

  read(sink: BodySink): void {
    this.#sink = sink;
    this.resume();
  }

  resume(): void {
    this.wantsMore = true;
    this.connection.resumeReading();
  }

  discard(): void {
    this.read(DISCARD);
  }

  push(chunk: Buffer): void {
    // Set first, since the sink may resume before it returns.
    this.wantsMore = false;
    if (this.#sink.write(chunk)) this.wantsMore = true;
  }

  end(trailers: Fields): void {
    this.received = true;
    this.#sink.end(trailers);
  }
}
