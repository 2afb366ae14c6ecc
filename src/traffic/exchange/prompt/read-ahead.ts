// Reads a request's body before its backend is chosen. It refuses nothing: a body that it cannot hold
// or wait for goes on unread, from its first byte.
import { BodyBuffer } from '../../../support/body-buffer.js';
import { Watchdog } from '../../../support/clock.js';
import type { Caller, IncomingRequest } from '../../../wire/http/caller.js';
import { fieldValue, NO_FIELDS, withoutField } from '../../../wire/http/fields.js';
import { expectsContinue } from '../../../wire/http/message.js';
import type { Context, Done } from '../context.js';
import { hold } from '../handler.js';
import { KeptBody } from '../kept-body.js';
import { readPrompt, type Prompt } from './body.js';

/** About two million tokens. */
const MAX_BYTES = 8 * 1024 * 1024;
/** A client may be waiting for an answer before it sends the rest. */
const MAX_WAIT_MS = 5000;
const NO_JSON = /^(application\/(grpc|x-ndjson|octet-stream)|multipart\/)/i;
const MAY_BEGIN_JSON = Buffer.from('{ \t\r\n');

export function mayHavePrompt({ body, fields }: IncomingRequest): boolean {
  if (!body || (body.length ?? 0) > MAX_BYTES) return false;
  const isPlain = (fieldValue(fields, 'content-encoding') ?? 'identity') === 'identity';
  return isPlain && !NO_JSON.test(fieldValue(fields, 'content-type') ?? '');
}

/**
 * `next` must finish with the prompt before it lets another request run, since the buffer is
 * shared. It must use the `done` that it is given, which frees the body.
 */
export function readAhead(
  client: Caller,
  context: Context,
  done: Done,
  next: (prompt: Prompt | undefined, bytes: number, done: Done) => void,
): void {
  const { request } = context;
  const { clock, memory } = context.resources;
  const source = request.body;
  const kept = new BodyBuffer(memory.uploads);
  if (!source || !mayHavePrompt(request) || !kept.fits(source.length))
    return next(undefined, source?.length ?? 0, done);

  const body = new KeptBody(kept, source, () => source.resume());
  const over: Done = (result) => {
    watchdog.stop();
    body.drop();
    done(result);
  };
  const resume = hold(client, context, over);
  let isReading = true;
  const goOn = (isWhole: boolean): void => {
    if (!isReading) return;
    isReading = false;
    watchdog.stop();
    resume(() => {
      const prompt = isWhole ? readPrompt(kept.chunks) : undefined;
      next(prompt, source.length ?? kept.length, over);
    });
  };
  const watchdog = new Watchdog(clock, () => goOn(false));

  const needsContinue = expectsContinue(request);
  if (needsContinue) client.inform({ status: 100, fields: NO_FIELDS });
  const fields = needsContinue ? withoutField(request.fields, 'expect') : request.fields;
  context.request = { ...request, fields, body };
  watchdog.expectWithin(MAX_WAIT_MS);
  source.read({
    write(chunk) {
      if (!isReading) return body.add(chunk);
      const isJson = kept.length > 0 || MAY_BEGIN_JSON.includes(chunk[0] ?? 0x20);
      const fits = kept.length + chunk.length <= MAX_BYTES && kept.fits();
      if (!isJson || !fits) goOn(false);
      return body.add(chunk) || isReading;
    },
    end(trailers) {
      body.end(trailers);
      goOn(true);
    },
  });
}
