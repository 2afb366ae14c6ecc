import type { IncomingBody } from '../../wire/http/caller.js';
import type { BodySink } from '../../wire/http/transport.js';
import { turnAway } from '../exchange/handler.js';
import { denial, type Filter } from './filter.js';
import { TappedBody } from './tapped-body.js';

export function create(maxBytes: number): Filter {
  const tooLarge = denial('maxBody', 413, `the body is larger than ${maxBytes} bytes`);
  return (next) => (client, context, done) => {
    const { request } = context;
    const { body } = request;
    if ((body?.length ?? 0) > maxBytes) return turnAway(client, done, tooLarge);
    if (!body || body.length !== undefined) return next(client, context, done);
    const onExcess = (): void => context.abort(tooLarge);
    context.request = { ...request, body: new CountedBody(body, maxBytes, onExcess) };
    next(client, context, done);
  };
}

/** Once the limit is passed, the reader gets no more bytes and no end, so a backend sees a truncated body. */
class CountedBody extends TappedBody {
  readonly #isOver: () => boolean;

  constructor(body: IncomingBody, maxBytes: number, onExcess: () => void) {
    let leftBytes = maxBytes;
    super(body, (reader): BodySink => ({
      write(chunk) {
        if (leftBytes < 0) return true;
        if ((leftBytes -= chunk.length) >= 0) return reader.write(chunk);
        onExcess();
        return true;
      },
      end(trailers) {
        if (leftBytes >= 0) reader.end(trailers);
      },
    }));
    this.#isOver = () => leftBytes < 0;
  }

  override get received(): boolean {
    return !this.#isOver() && super.received;
  }
}
