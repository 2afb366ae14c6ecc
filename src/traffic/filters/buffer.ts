// Some servers, such as Django's under WSGI, take a request with no stated length for an empty one.
import { BodyBuffer } from '../../support/body-buffer.js';
import { Watchdog } from '../../support/clock.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { HeaderNameSet, NO_FIELDS, withoutFields } from '../../wire/http/fields.js';
import { expectsContinue } from '../../wire/http/message.js';
import { hold } from '../exchange/handler.js';
import { KeptBody } from '../exchange/kept-body.js';
import { denial, type Filter } from './filter.js';

const STREAMING_FIELDS = new HeaderNameSet(['expect', 'trailer', 'transfer-encoding']);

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
      // Deferred, since the buffer is revoked from within another request's step.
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
  const { length } = kept;
  const fields = withoutFields(request.fields, STREAMING_FIELDS);
  fields.push('Content-Length', String(length));
  const body = length > 0 ? new KeptBody(kept, { length, announcesTrailers: false }) : undefined;
  body?.end(NO_FIELDS);
  return { ...request, fields, body };
}
