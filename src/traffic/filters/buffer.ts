// Some servers, such as Django's under WSGI, take a request with no stated length for an empty one.
import { BodyBuffer } from '../../support/body-buffer.js';
import { Watchdog } from '../../support/clock.js';
import type { IncomingBody, IncomingRequest } from '../../wire/http/caller.js';
import { Names, NO_FIELDS, withoutFields } from '../../wire/http/fields.js';
import { expectsContinue } from '../../wire/http/message.js';
import type { BodySink } from '../../wire/http/transport.js';
import { hold } from '../exchange/handler.js';
import { denial, type Filter } from './filter.js';

const OF_THE_STREAM = new Names(['expect', 'trailer', 'transfer-encoding']);

const NO_ROOM = denial('buffer', 503, 'there is no room for the body', ['Retry-After', '1']);
const SILENT = denial('buffer', 408, 'the client fell silent in mid-body');

export function create(maxBytes: number): Filter {
  const tooLarge = denial('buffer', 413, `the body is larger than ${maxBytes} bytes`);

  return (next) => (client, context, done) => {
    const { request } = context;
    const { body } = request;
    // A gRPC call may wait for an answer before it sends the rest.
    if (!body || body.length !== undefined || context.isGrpc) return next(client, context, done);

    const { clock, memory, clientIdleMs } = context.resources;
    let isReading = true;
    const stop = (): void => {
      isReading = false;
      silence.stop();
    };
    const kept = new BodyBuffer(memory.uploads, () => {
      stop();
      // Not from within another request's step.
      queueMicrotask(() => context.abort(NO_ROOM));
    });
    const silence = new Watchdog(clock, () => context.abort(SILENT));
    const resume = hold(client, context, done, () => {
      stop();
      kept.clear();
    });

    if (expectsContinue(request)) client.inform({ status: 100, fields: NO_FIELDS });
    silence.expectWithin(clientIdleMs);
    body.read({
      write(chunk) {
        if (!isReading) return true;
        silence.expectWithin(clientIdleMs);
        if (kept.length + chunk.length > maxBytes) context.abort(tooLarge);
        else {
          kept.push(chunk);
          kept.makeOptional();
        }
        return true;
      },
      end() {
        if (!isReading) return;
        stop();
        kept.makeRequired();
        resume(() => {
          context.request = withWhole(request, kept);
          next(client, context, (result) => {
            kept.clear();
            done(result);
          });
        });
      },
    });
  };
}

function withWhole(request: IncomingRequest, kept: BodyBuffer): IncomingRequest {
  const fields = withoutFields(request.fields, OF_THE_STREAM);
  fields.push('Content-Length', String(kept.length));
  return { ...request, fields, body: kept.length > 0 ? new WholeBody(kept) : undefined };
}

/** It gives up its bytes as they are read. */
class WholeBody implements IncomingBody {
  readonly length: number;
  readonly announcesTrailers = false;
  readonly received = true;
  #unreadBytes: number;
  #sink: BodySink | undefined;
  #state: 'paused' | 'writing' | 'resumed' | 'ended' = 'paused';

  constructor(private readonly kept: BodyBuffer) {
    this.length = this.#unreadBytes = kept.length;
  }

  read(sink: BodySink): void {
    this.#sink = sink;
    this.resume();
  }

  resume(): void {
    const sink = this.#sink;
    if (!sink || this.#state === 'ended') return;
    // The sink may resume before it returns.
    if (this.#state !== 'paused') return void (this.#state = 'resumed');
    for (let chunk, wantsMore = true; wantsMore && (chunk = this.kept.shift());) {
      this.#state = 'writing';
      this.#unreadBytes -= chunk.length;
      wantsMore = sink.write(chunk) || this.#wasResumed;
    }
    this.#state = this.#unreadBytes === 0 ? 'ended' : 'paused';
    if (this.#unreadBytes === 0) sink.end(NO_FIELDS);
  }

  get #wasResumed(): boolean {
    return this.#state === 'resumed';
  }
}
