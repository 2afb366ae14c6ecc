import type { SettingsOf } from '../../config/schema/filters/index.js';
import { ByteAllowance } from '../../support/byte-allowance.js';
import type { Timer } from '../../support/clock.js';
import type { IncomingBody } from '../../wire/http/caller.js';
import { withoutField, type Fields } from '../../wire/http/fields.js';
import type { BodySink } from '../../wire/http/transport.js';
import type { Filter, FilterContext } from './filter.js';
import { ClientRelay } from './relay.js';
import { Subrequest } from './subrequest.js';
import { TappedBody } from './tapped-body.js';

/** How far all the copies of one route may be behind their requests. */
const MAX_BACKLOG_BYTES = 8 * 1024 * 1024;
/** What a chunk weighs beyond its bytes, so that tiny ones cannot get round the bound. */
const CHUNK_OVERHEAD_BYTES = 128;

/** A copy never holds its request up: one that cannot keep pace is dropped. */
export function create(settings: SettingsOf<'mirror'>, context: FilterContext): Filter {
  const { upstream, share, maxInFlight, timeout } = settings;
  const { clock, count, random } = context;
  const send = context.reach(upstream);
  const state = context.keep(upstream, () => ({
    inFlight: 0,
    backlog: new ByteAllowance(MAX_BACKLOG_BYTES),
  }));

  return (next) => (client, done) => {
    const { request } = client;
    const isTunnel = request.upgrade !== undefined || request.method === 'CONNECT';
    if (isTunnel || random() >= share) return next(client, done);
    if (state.inFlight >= maxInFlight) {
      count('dropped');
      return next(client, done);
    }

    const body = request.body && new BodyCopy(request.body, state.backlog, () => copy.cancel());
    const fields = withoutField(request.fields, 'expect');
    const copy: Subrequest = new Subrequest({ ...request, fields, body }, client.edit);
    let overtime: Timer | undefined;
    let isOver = false;
    state.inFlight++;
    send(copy, ({ status, refusal }) => {
      isOver = true;
      state.inFlight--;
      overtime?.cancel();
      body?.drop();
      count(refusal ? 'failed' : status === undefined ? 'dropped' : 'answered');
    });

    const relay = new ClientRelay(client);
    if (body) relay.request = { ...request, body: body.original };
    next(relay, (result) => {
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
  #chunks: Buffer[] | undefined = [];
  #trailers: Fields | undefined;
  #sink: BodySink | undefined;
  #wantsMore = false;

  constructor(
    body: IncomingBody,
    private readonly backlog: ByteAllowance,
    private readonly onOverflow: () => void,
  ) {
    this.length = body.length;
    this.announcesTrailers = body.announcesTrailers;
    this.original = new TappedBody(body, (reader) => ({
      write: (chunk) => {
        this.#add(chunk);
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
    for (const { length } of this.#chunks ?? [])
      this.backlog.giveBack(length + CHUNK_OVERHEAD_BYTES);
    this.#chunks = undefined;
  }

  #add(chunk: Buffer): void {
    if (!this.#chunks) return;
    if (this.backlog.take(chunk.length + CHUNK_OVERHEAD_BYTES)) {
      this.#chunks.push(Buffer.from(chunk));
      return this.#flow();
    }
    this.drop();
    this.onOverflow();
  }

  #flow(): void {
    for (let chunk; this.#wantsMore && (chunk = this.#chunks?.shift());) {
      this.backlog.giveBack(chunk.length + CHUNK_OVERHEAD_BYTES);
      // Set first, since the sink may resume before it returns.
      this.#wantsMore = false;
      if (this.#sink?.write(chunk)) this.#wantsMore = true;
    }
    const trailers = this.#trailers;
    if (!trailers || this.#chunks?.length !== 0) return;
    this.drop();
    this.#sink?.end(trailers);
  }
}
