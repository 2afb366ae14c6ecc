// What the client and the server side of node:http2 have in common.
import type { Http2Stream, OutgoingHttpHeaders, SessionOptions } from 'node:http2';
import { unpinned } from '../../support/body-buffer.js';
import { codeOf } from '../../support/errors.js';
import { forEachField, MAX_HEAD_BYTES, NO_FIELDS, trimmed, type Fields } from '../http/fields.js';

// Two error codes and a flag of RFC 9113.
export const REFUSED_STREAM = 7;
export const CANCEL = 8;
export const END_STREAM = 1;

/** The window of a whole connection. Streams are held back by their own, so this only limits speed. */
export const CONNECTION_WINDOW_BYTES = 4 * 1024 * 1024;

export const SESSION_OPTIONS = {
  // Node's 10 MB and 128 lines would reset streams that HTTP/1.1 carries without a word.
  maxSessionMemory: 512,
  maxHeaderListPairs: 4096,
  maxSendHeaderBlockLength: 4 * MAX_HEAD_BYTES,
  // Else a value with a space at either end, which gRPC allows, is dropped. Node 20 has no such option.
  strictFieldWhitespaceValidation: false,
  settings: {
    enablePush: false,
    initialWindowSize: 256 * 1024,
    // HTTP/2 counts 32 bytes more for each line.
    maxHeaderListSize: 3 * MAX_HEAD_BYTES,
  },
} satisfies SessionOptions & { strictFieldWhitespaceValidation: boolean };

/** Without the pseudo-fields, and with values trimmed, as HTTP/1.1 would have them. */
export function plainFields(raw: Fields): string[] {
  const fields: string[] = [];
  forEachField(raw, (name, value) => {
    if (!name.startsWith(':')) fields.push(name, trimmed(value));
  });
  return fields;
}

/**
 * Hands the fields to one of node:http2's senders. It refuses to repeat fields that it holds to be
 * single (`Content-Type`, `ETag`…), so after such a refusal repeats are joined by commas.
 */
export function sendFields<T>(
  pseudo: OutgoingHttpHeaders,
  fields: Fields,
  send: (headers: OutgoingHttpHeaders) => T,
): T {
  const headers = Object.assign(Object.create(null) as OutgoingHttpHeaders, pseudo);
  forEachField(fields, (name, value) => {
    const key = name.toLowerCase();
    const earlier = headers[key];
    if (Array.isArray(earlier)) earlier.push(value);
    else headers[key] = earlier === undefined ? value : [String(earlier), value];
  });
  try {
    return send(headers);
  } catch (error) {
    if (codeOf(error) !== 'ERR_HTTP2_HEADER_SINGLE_VALUE') throw error;
    for (const [name, values] of Object.entries(headers)) {
      if (Array.isArray(values) && name !== 'set-cookie')
        headers[name] = values.join(name === 'cookie' ? '; ' : ', ');
    }
    return send(headers);
  }
}

/**
 * Gives a function that says how the peer's half of a stream ended: with these trailers, or, if it
 * was cut, not at all. Node emits `end` for a reset too; only the order of events tells them apart.
 * It also detaches small chunks from the read that they came in, which other streams may have filled.
 */
export function watchEnding(stream: Http2Stream): () => Fields | undefined {
  let trailers = NO_FIELDS;
  // END_STREAM may have come in the same read as the head, before anyone could listen.
  let whole = stream.state.remoteClose === 1 ? true : undefined;
  let chunks = 0;
  const push = stream.push.bind(stream);
  const onPush = (chunk: unknown): boolean => {
    if (chunk === null) whole ??= !stream.closed && !stream.destroyed;
    return push(Buffer.isBuffer(chunk) ? unpinned(chunk, chunks++ === 0) : chunk);
  };
  // V8 would put a function that is assigned as it is written into the old heap, and the stream after it.
  stream.push = onPush;
  stream.on(
    'trailers',
    (_headers: unknown, _flags: number, raw: Fields) => (trailers = plainFields(raw)),
  );
  return () => (whole ? trailers : undefined);
}

/**
 * Ends a stream that was opened with `waitForTrailers`, as all are. Node also ends the writable side
 * on its way to a reset; with END_STREAM held back until here, such a body cannot look whole.
 */
export function endStream(stream: Http2Stream, trailers: Fields, onEnded?: () => void): void {
  stream.once('wantTrailers', () => {
    if (stream.closed || stream.destroyed) return;
    try {
      sendFields({}, trailers, (headers) => stream.sendTrailers(headers));
      onEnded?.();
    } catch (error) {
      stream.destroy(error as Error);
    }
  });
  stream.end();
}

// Without a listener, Node would answer `wantTrailers` itself and send END_STREAM.
export function holdEndStream(stream: Http2Stream): void {
  stream.on('wantTrailers', () => undefined);
}
