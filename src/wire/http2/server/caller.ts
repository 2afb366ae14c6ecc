import { constants, type IncomingHttpHeaders, type ServerHttp2Stream } from 'node:http2';
import type { Duplex } from 'node:stream';
import { unpinned } from '../../../support/body-buffer.js';
import { Watchdog } from '../../../support/clock.js';
import { Stall } from '../../../support/memory.js';
import { giveBack } from '../../../support/slabs.js';
import { withoutField, type Fields } from '../../http/fields.js';
import { endStream, holdEndStream, sendFields, plainFields, watchEnding } from '../streams.js';
import { hasNoBody, type ResponseHead } from '../../http/message.js';
import type { Caller, CallerWatcher, IncomingRequest, Peer, Service } from '../../http/caller.js';
import { Http2Body } from './body.js';

/** Most clients stop sending by themselves when the answer ends; the rest are told after this. */
const STOP_UPLOAD_MS = 500;

export class Http2Caller implements Caller {
  readonly request: IncomingRequest;
  watcher: CallerWatcher | undefined;
  hasResponded = false;
  /** END_STREAM has been sent. */
  #ended = false;
  /** How its answer has been ended, though that may not have gone out yet. */
  #ending: 'whole' | 'cut' | undefined;
  #isFull = false;
  #bodyIsUnwanted = false;
  readonly #body: Http2Body | undefined;

  constructor(
    private readonly stream: ServerHttp2Stream,
    headers: IncomingHttpHeaders,
    raw: Fields,
    peer: Peer,
    private readonly service: Service,
  ) {
    const method = headers[':method'] ?? '';
    const fields = plainFields(raw);
    const hasBody = !stream.endAfterHeaders && method !== 'CONNECT';
    this.#body = hasBody ? new Http2Body(stream, fields) : undefined;
    this.request = {
      version: '2',
      method,
      target: headers[':path'] ?? '',
      host: headers[':authority'] ?? headers.host,
      proxyForm: method === 'CONNECT',
      fields,
      body: this.#body,
      upgrade: undefined,
      peer,
    };

    const leave = (): void => {
      this.watcher?.onLeave();
      // Node frees a closed stream only once it has been read to its end.
      if (!this.watcher) stream.resume();
    };
    holdEndStream(stream);
    stream.on('error', () => undefined);
    stream.on('aborted', leave).on('close', leave);
  }

  get #gone(): boolean {
    return this.#ending === 'cut' || this.stream.closed || this.stream.destroyed;
  }

  inform({ status, fields }: ResponseHead): void {
    try {
      sendFields({ ':status': status }, fields, (all) => this.stream.additionalHeaders(all));
    } catch {
      // A hint that cannot be carried is not worth the request.
    }
  }

  respond({ status, fields, final }: ResponseHead): void {
    if (this.#gone) return;
    const endStream = final === true || status === 205 || hasNoBody(this.request.method, status);
    // These have no content, and HTTP/2 resets a stream that states a length and falls short of it.
    const sent = status === 204 || status === 205 ? withoutField(fields, 'content-length') : fields;
    sendFields({ ':status': status }, sent, (headers) => {
      this.stream.respond(headers, { endStream, waitForTrailers: !endStream });
    });
    this.hasResponded = true;
    this.#ended = endStream;
  }

  write(chunk: Buffer): boolean {
    if (this.#ended || this.#gone) return true;
    const { stream, service } = this;
    // Node's own mark is fixed, and what waits here is held twice once it is framed.
    this.#isFull ||= stream.writableLength + chunk.length >= service.memory.windowBytes / 4;
    const piece = unpinned(chunk, stream.writableLength === 0);
    if (this.#isFull) stream.write(piece, (error) => error ?? this.#onWritten(chunk));
    else stream.write(piece);
    return !this.#isFull;
  }

  #onWritten(chunk: Buffer): void {
    giveBack(chunk);
    if (this.stream.writableLength > 0) return;
    this.#isFull = false;
    this.watcher?.onDrain();
  }

  end(trailers: Fields): void {
    this.#ending ??= 'whole';
    if (this.#ended || this.#gone) return;
    endStream(this.stream, trailers, () => {
      this.#ended = true;
      this.#stopUpload();
    });
    if (this.stream.writableLength > 0) this.#awaitReader();
  }

  abort(): void {
    if (!this.#ending) this.#cut();
  }

  #cut(): void {
    this.#ending = 'cut';
    // What was already written gets its chance to go out.
    setImmediate(() => this.stream.destroy(new Error('the answer was cut')));
  }

  tunnel({ status }: ResponseHead): Duplex {
    if (!this.#gone) this.stream.respond({ ':status': status });
    this.hasResponded = true;
    watchEnding(this.stream);
    return this.stream;
  }

  discardBody(): void {
    this.#bodyIsUnwanted = true;
    this.stream.resume();
    this.#stopUpload();
  }

  /** The request is over, so nothing else bounds how long its last bytes wait for the client. */
  #awaitReader(): void {
    const { clock, memory, limits } = this.service;
    const cut = (): void => this.#cut();
    const [watchdog, stall] = [new Watchdog(clock, cut), new Stall(memory, cut)];
    const stop = (): void => {
      watchdog.stop();
      stall.end();
    };
    watchdog.expectWithin(limits.clientIdle);
    stall.begin(this.stream.writableLength);
    this.stream.on('wantTrailers', stop).on('close', stop);
  }

  /** After a whole answer, a reset with no error asks the client to stop sending (RFC 9113, 8.1). */
  #stopUpload(): void {
    if (!this.#ended || !this.#bodyIsUnwanted || this.#body?.received !== false) return;
    // A reset would overtake the frames that are still queued, so it waits until they have left.
    const timer = this.service.clock.after(STOP_UPLOAD_MS, () =>
      this.stream.close(constants.NGHTTP2_NO_ERROR),
    );
    this.stream.once('close', () => timer.cancel());
  }
}
