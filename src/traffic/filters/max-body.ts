import type { IncomingBody } from '../../wire/http/caller.js';
import type { BodySink } from '../../wire/http/transport.js';
import { turnAway } from '../exchange/handler.js';
import type { Filter } from './filter.js';
import { denial } from './outcomes.js';
import { ClientRelay } from './relay.js';
import { TappedBody } from './tapped-body.js';

export function create(maxBytes: number): Filter {
  const tooLarge = denial('maxBody', 413, `the body is larger than ${maxBytes} bytes`);
  return (next) => (client, done) => {
    const { request } = client;
    const { body } = request;
    if ((body?.length ?? 0) > maxBytes) return turnAway(client, done, tooLarge);
    if (!body || body.length !== undefined) return next(client, done);
    const relay = new ClientRelay(client);
    const onExcess = (): void => relay.watcher?.onLeave(tooLarge);
    relay.request = { ...request, body: new CountedBody(body, maxBytes, onExcess) };
    next(relay, done);
  };
}

/** Its reader gets nothing beyond the limit, and no end, so a backend sees it as cut. */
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
