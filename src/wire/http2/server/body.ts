import type { Http2Stream } from 'node:http2';
import type { IncomingBody } from '../../http/caller.js';
import { fieldValue, type Fields } from '../../http/fields.js';
import type { BodySink } from '../../http/transport.js';
import { watchEnding } from '../streams.js';

export class Http2Body implements IncomingBody {
  readonly length: number | undefined;
  readonly announcesTrailers: boolean;
  readonly #ending: () => Fields | undefined;

  constructor(
    private readonly stream: Http2Stream,
    fields: Fields,
  ) {
    const declared = fieldValue(fields, 'content-length');
    this.length = declared === undefined ? undefined : Number(declared);
    this.announcesTrailers = fieldValue(fields, 'trailer') !== undefined;
    this.#ending = watchEnding(stream);
  }

  get received(): boolean {
    return !this.stream.destroyed && this.#ending() !== undefined;
  }

  read(sink: BodySink): void {
    const { stream } = this;
    stream.on('data', (chunk: Buffer) => sink.write(chunk) || stream.pause());
    const end = (): void => {
      const trailers = this.#ending();
      if (trailers) sink.end(trailers);
    };
    // An empty body ends with nobody reading, which may be while a filter holds the request.
    if (stream.readableEnded) process.nextTick(end);
    else stream.on('end', end);
  }

  resume(): void {
    this.stream.resume();
  }
}
