// undici's options for a request, as the request that an exchange takes.
import { stringify } from 'node:querystring';
import { Readable } from 'node:stream';
import type * as Undici from 'undici';
import type { IncomingBody, IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue, NO_FIELDS } from '../../wire/http/fields.js';
import type { BodySink } from '../../wire/http/transport.js';
import { isSlab } from '../../support/slabs.js';

type Options = Undici.Dispatcher.DispatchOptions;

const TRUSTS_NOBODY = (): boolean => false;

export function requestOf(
  options: Options,
  host: string,
  secure: boolean,
  onBodyError: (error: Error) => void,
  undici: typeof Undici,
): IncomingRequest & { readonly body: SourceBody | undefined } {
  const { method, path, query, upgrade } = options;
  const fields = fieldsOf(options.headers);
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
      source === undefined || stated === '0'
        ? undefined
        : new SourceBody(source, stated, onBodyError),
    upgrade: typeof upgrade === 'string' ? upgrade : undefined,
    peer: { ip: '127.0.0.1', secure, trusts: TRUSTS_NOBODY },
  };
}

/** From an object, a flat list, or pairs. */
function fieldsOf(headers: Options['headers']): string[] {
  const fields: string[] = [];
  const add = (name: unknown, value: unknown): void => {
    if (Array.isArray(value)) for (const each of value) add(name, each);
    else if (value !== undefined)
      fields.push(name as string, String((value as string | number | null) ?? ''));
  };
  if (Array.isArray(headers) && !Array.isArray(headers[0]))
    for (let i = 0; i < headers.length; i += 2) add(headers[i], headers[i + 1]);
  else if (headers)
    for (const [name, value] of Symbol.iterator in headers
      ? (headers as Iterable<unknown[]>)
      : Object.entries(headers))
      add(name, value);
  return fields;
}

/** Text, bytes, a stream, or anything else that gives those one by one. */
class SourceBody implements IncomingBody {
  readonly length: number | undefined;
  readonly announcesTrailers = false;
  received = false;
  readonly #source: Buffer | Readable;

  constructor(
    source: unknown,
    stated: string | undefined,
    private readonly onError: (error: Error) => void,
  ) {
    const whole = bytesOf(source);
    this.#source =
      whole ?? (source instanceof Readable ? source : Readable.from(source as Iterable<unknown>));
    this.length = whole?.length ?? (stated === undefined ? undefined : Number(stated));
  }

  read(sink: BodySink): void {
    const source = this.#source;
    const end = (): void => {
      this.received = true;
      sink.end(NO_FIELDS);
    };
    if (Buffer.isBuffer(source)) {
      sink.write(source);
      return end();
    }
    source.on('data', (chunk: unknown) => {
      const bytes = bytesOf(chunk);
      if (!bytes) source.destroy(new TypeError('a body may give only text and bytes'));
      else if (!sink.write(bytes)) source.pause();
    });
    source.on('end', end).on('error', this.onError);
    source.on(
      'close',
      () => this.received || this.onError(new Error('the body was closed before its end')),
    );
  }

  resume(): void {
    if (!Buffer.isBuffer(this.#source)) this.#source.resume();
  }

  /** Nobody reads the rest. */
  close(): void {
    if (!Buffer.isBuffer(this.#source) && !this.received) this.#source.destroy();
  }
}

/** A chunk of an earlier answer is copied, since its memory would be used again while the app still has it. */
function bytesOf(source: unknown): Buffer | undefined {
  if (typeof source === 'string') return Buffer.from(source);
  if (source instanceof ArrayBuffer) return Buffer.from(source);
  if (!ArrayBuffer.isView(source)) return undefined;
  const view = Buffer.from(source.buffer, source.byteOffset, source.byteLength);
  return isSlab(view) ? Buffer.from(view) : view;
}
