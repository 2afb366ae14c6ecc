import type { SettingsOf } from '../../config/schema/filters/index.js';
import { BodyBuffer } from '../../support/body-buffer.js';
import type { Timer } from '../../support/clock.js';
import type { Allowance } from '../../support/memory.js';
import type { IncomingBody } from '../../wire/http/caller.js';
import { opensTunnel } from '../../wire/http/message.js';
import { withoutField } from '../../wire/http/fields.js';
import { KeptBody } from '../exchange/kept-body.js';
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
    if (opensTunnel(request) || random() >= share) return next(client, context, done);
    if (state.inFlight >= maxInFlight || memory.pressure !== 'none') {
      count('dropped');
      return next(client, context, done);
    }

    const body =
      request.body && new MirroredBody(request.body, memory.mirrors, () => copy.cancel());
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
class MirroredBody extends KeptBody {
  /** For the real request to read. */
  readonly original: IncomingBody;
  isWhole = false;

  constructor(body: IncomingBody, allowance: Allowance, onRevoked: () => void) {
    const backlog = new BodyBuffer(allowance, () => {
      this.drop();
      // Deferred, since the buffer is revoked from within another request's step.
      queueMicrotask(onRevoked);
    });
    super(backlog, body);
    this.original = new TappedBody(body, (reader) => ({
      write: (chunk) => {
        this.add(chunk);
        if (backlog.length > 0) backlog.makeOptional();
        else backlog.makeRequired();
        return reader.write(chunk);
      },
      end: (trailers) => {
        this.isWhole = true;
        this.end(trailers);
        reader.end(trailers);
      },
    }));
  }

  /** Never true, so that a copy can always be cancelled. */
  override get received(): boolean {
    return false;
  }

  override resume(): void {
    super.resume();
    // An empty buffer has no memory to give back, so it must not be revoked.
    if (this.kept.length === 0) this.kept.makeRequired();
  }

  /** A slow mirror may leave chunks here for long, so they are packed. */
  protected override keep(chunk: Buffer): void {
    this.kept.push(chunk);
  }
}
