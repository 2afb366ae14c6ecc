// undici's options for a request, as the request that an exchange takes.
import { stringify } from 'node:querystring';
import { Readable } from 'node:stream';
import type * as Undici from 'undici';
import type { IncomingBody, IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue, NO_FIELDS } from '../../wire/http/fields.js';
import { IS_TARGET, IS_TEXT, IS_TOKEN } from '../../wire/http/grammar.js';
import type { BodySink } from '../../wire/http/transport.js';
import { isSlab } from '../../support/slabs.js';

type Options = Undici.Dispatcher.DispatchOptions;

const TRUSTS_NOBODY = (): boolean => false;

/** Receives the progress of a request body's upload. */
export interface UploadProgress {
  onChunkSent(chunk: Buffer): void;
  onSent(): void;
  cancel(error: Error): void;
}

/** Throws undici's own error for options that it would refuse. */
export function requestOf(
  options: Options,
  host: string,
  secure: boolean,
  progress: UploadProgress,
  undici: typeof Undici,
): IncomingRequest & { readonly fields: string[]; readonly body: SourceBody | undefined } {
  const { method, path, query, upgrade } = options;
  const problem = problemOf(options);
  if (problem) throw new undici.errors.InvalidArgumentError(problem);
  const fields = fieldsOf(options.headers, undici);
  const search = query ? stringify(query) : '';
  let source: unknown = options.body ?? undefined;
  if (source instanceof Blob || source instanceof undici.FormData) {
    const { body, headers } = new undici.Response(source);
    const type = headers.get('content-type');
    if (type && fieldValue(fields, 'content-type') === undefined) fields.push('content-type', type);
    if (source instanceof Blob && fieldValue(fields, 'content-length') === undefined)
      fields.push('content-length', String(source.size));
    source = body;
  }
  const stated = fieldValue(fields, 'content-length');
  return {
    version: '1.1',
    method,
    target: search ? `${path}?${search}` : path,
    host: fieldValue(fields, 'host') ?? host,
    proxyForm: false,
    fields,
    body:
      source === undefined || stated === '0' ? undefined : new SourceBody(source, stated, progress),
    upgrade: typeof upgrade === 'string' ? upgrade : undefined,
    peer: { ip: '127.0.0.1', secure, trusts: TRUSTS_NOBODY },
  };
}

function problemOf(options: Options): string | undefined {
  const { method, path, query, headersTimeout, bodyTimeout } = options;
  const isText = (value: unknown, form: RegExp): boolean =>
    typeof value === 'string' && form.test(value);
  if (!isText(method, IS_TOKEN)) return 'invalid request method';
  if (!isText(path, IS_TARGET)) return 'invalid request path';
  if (method !== 'CONNECT' && !/^(\/|https?:\/\/)/.test(path))
    return 'path must be an absolute URL or start with a slash';
  if (query && /[?#]/.test(path)) return 'query cannot go with a path that has one';
  const isTime = (ms: number | null | undefined): boolean =>
    Number.isFinite(ms ?? 0) && (ms ?? 0) >= 0;
  if (!isTime(headersTimeout)) return 'invalid headersTimeout';
  return isTime(bodyTimeout) ? undefined : 'invalid bodyTimeout';
}

/** Appends a header. An array gives one line for each value, and `undefined` gives none. */
export function addField(
  fields: string[],
  name: unknown,
  value: unknown,
  undici: typeof Undici,
): void {
  if (Array.isArray(value)) return value.forEach((each) => addField(fields, name, each, undici));
  if (value === undefined) return;
  if (typeof name !== 'string' || !IS_TOKEN.test(name))
    throw new undici.errors.InvalidArgumentError('the name of a header is not valid');
  const text = String((value as string | number | null) ?? '');
  if ((value && typeof value === 'object') || !IS_TEXT.test(text))
    throw new undici.errors.InvalidArgumentError(`the header ${name} is not valid`);
  fields.push(name, text);
}

/** From an object, a flat list, or pairs. */
function fieldsOf(headers: Options['headers'], undici: typeof Undici): string[] {
  const fields: string[] = [];
  const add = (name: unknown, value: unknown): void => addField(fields, name, value, undici);
  if (Array.isArray(headers) && !Array.isArray(headers[0]))
    for (let i = 0; i < headers.length; i += 2) add(headers[i], headers[i + 1]);
  else if (headers)
    for (const [name, value] of Symbol.iterator in headers
      ? (headers as Iterable<unknown[]>)
      : Object.entries(headers))
      add(name, value);
  return fields;
}

/** A request body from text, bytes, a stream, or any iterable of text or bytes. */
class SourceBody implements IncomingBody {
  readonly length: number | undefined;
  readonly announcesTrailers = false;
  received = false;
  readonly #source: Buffer | Readable;

  constructor(
    source: unknown,
    stated: string | undefined,
    private readonly progress: UploadProgress,
  ) {
    const whole = bytesOf(source);
    this.#source =
      whole ?? (source instanceof Readable ? source : Readable.from(source as Iterable<unknown>));
    this.length = whole?.length ?? (stated === undefined ? undefined : Number(stated));
  }

  read(sink: BodySink): void {
    const source = this.#source;
    const { progress } = this;
    const write = (bytes: Buffer): boolean => {
      progress.onChunkSent(bytes);
      return sink.write(bytes);
    };
    const end = (): void => {
      this.received = true;
      progress.onSent();
      sink.end(NO_FIELDS);
    };
    if (Buffer.isBuffer(source)) {
      write(source);
      return end();
    }
    source.on('data', (chunk: unknown) => {
      const bytes = bytesOf(chunk);
      if (!bytes) source.destroy(new TypeError('a body may give only text and bytes'));
      else if (!write(bytes)) source.pause();
    });
    source.on('end', end).on('error', (error) => progress.cancel(error));
    source.on(
      'close',
      () => this.received || progress.cancel(new Error('the body was closed before its end')),
    );
  }

  resume(): void {
    if (!Buffer.isBuffer(this.#source)) this.#source.resume();
  }

  /** Destroys a source that has not been read to its end. */
  close(): void {
    if (!Buffer.isBuffer(this.#source) && !this.received) this.#source.destroy();
  }
}

/**
 * Bytes in a pooled read buffer, such as a chunk of an earlier response, are copied. Otherwise that
 * memory would be reused while the app still holds it.
 */
function bytesOf(source: unknown): Buffer | undefined {
  if (typeof source === 'string') return Buffer.from(source);
  if (source instanceof ArrayBuffer) return Buffer.from(source);
  if (!ArrayBuffer.isView(source)) return undefined;
  const view = Buffer.from(source.buffer, source.byteOffset, source.byteLength);
  return isSlab(view) ? Buffer.from(view) : view;
}
