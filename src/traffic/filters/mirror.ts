import type { SettingsOf } from '../../config/schema/filters/index.js';
import { BodyBuffer } from '../../support/body-buffer.js';
import type { Timer } from '../../support/clock.js';
import type { Allowance } from '../../support/memory.js';
import type { IncomingBody } from '../../wire/http/caller.js';
import { withoutField, type Fields } from '../../wire/http/fields.js';
import type { BodySink } from '../../wire/http/transport.js';
import type { Filter, Setup } from './filter.js';
import { Subrequest } from './subrequest.js';
import { TappedBody } from './tapped-body.js';

/** A copy never holds its request up: one that cannot keep pace is dropped. */
export function create(settings: SettingsOf<'mirror'>, setup: Setup): Filter {
  const { upstream, share, maxInFlight, timeout } = settings;
  const { clock, count, random } = setup;
  const send = setup.reach(upstream);
  const state = setup.keep(upstream, () => ({ inFlight: 0 }));

  return (next) => (client, context, done) => {
    const { request } = context;
    const { memory } = context.resources;
    const isTunnel = request.upgrade !== undefined || request.method === 'CONNECT';
    if (isTunnel || random() >= share) return next(client, context, done);
    if (state.inFlight >= maxInFlight || memory.pressure !== 'none') {
      count('dropped');
      return next(client, context, done);
    }

    const body = request.body && new BodyCopy(request.body, memory.mirrors, () => copy.cancel());
    const fields = withoutField(request.fields, 'expect');
    const copy: Subrequest = new Subrequest({ ...request, fields, body }, context);
    let overtime: Timer | undefined;
    let isOver = false;
    state.inFlight++;
    copy.send(send, ({ status, refusal }) => {
      isOver = true;
      state.inFlight--;
      overtime?.cancel();
      body?.drop();
      count(refusal ? 'failed' : status === undefined ? 'dropped' : 'answered');
    });

    if (body) context.request = { ...request, body: body.original };
    next(client, context, (result) => {
      if (body?.isWhole === false) copy.cancel();
      else if (!isOver) overtime = clock.after(timeout, () => copy.cancel());
      done(result);
    });
  };
}

/** What the real request reads of a body, kept until the mirror takes it. */
class BodyCopy implements IncomingBody {
  readonly original: IncomingBody;
  readonly length: number | undefined;
  readonly announcesTrailers: boolean;
  /** Never said, so that a copy can always be cancelled. */
  readonly received = false;
  isWhole = false;
  #backlog: BodyBuffer | undefined;
  #trailers: Fields | undefined;
  #sink: BodySink | undefined;
  #wantsMore = false;

  constructor(body: IncomingBody, allowance: Allowance, onRevoked: () => void) {
    this.#backlog = new BodyBuffer(allowance, () => {
      this.drop();
      // Not from within another request's step.
      queueMicrotask(onRevoked);
    });
    this.length = body.length;
    this.announcesTrailers = body.announcesTrailers;
    this.original = new TappedBody(body, (reader) => ({
      write: (chunk) => {
        this.#backlog?.push(chunk);
        this.#flow();
        if (this.#backlog?.length) this.#backlog.makeOptional();
        return reader.write(chunk);
      },
      end: (trailers) => {
        this.isWhole = true;
        this.#trailers = trailers;
        this.#flow();
        reader.end(trailers);
      },
    }));
  }

  read(sink: BodySink): void {
    this.#sink = sink;
    this.resume();
  }

  resume(): void {
    this.#wantsMore = true;
    this.#flow();
  }

  drop(): void {
    this.#backlog?.clear();
    this.#backlog = undefined;
  }

  #flow(): void {
    for (let chunk; this.#wantsMore && (chunk = this.#backlog?.shift());) {
      // Set first, since the sink may resume before it returns.
      this.#wantsMore = false;
      if (this.#sink?.write(chunk)) this.#wantsMore = true;
    }
    const trailers = this.#trailers;
    if (this.#backlog?.length !== 0) return;
    // With nothing kept, there is nothing to take back.
    this.#backlog.makeRequired();
    if (!trailers) return;
    this.drop();
    this.#sink?.end(trailers);
  }
}
