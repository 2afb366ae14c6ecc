import type { Duplex } from 'node:stream';
import { Watchdog, type Timer } from '../../../support/clock.js';
import { Stall } from '../../../support/memory.js';
import type {
  Caller,
  CallerWatcher,
  IncomingBody,
  IncomingRequest,
  Peer,
  Service,
} from '../../http/caller.js';
import { currentDate } from '../../http/date.js';
import { fieldValue, NO_FIELDS, withoutField, type Fields } from '../../http/fields.js';
import { IS_AUTHORITY } from '../../http/grammar.js';
import { grpcTimeoutMs } from '../../http/grpc.js';
import { hasNoBody, type ResponseHead } from '../../http/message.js';
import { badRequest } from '../../http/refusal.js';
import { refuse } from '../../http/refuse.js';
import type { BodySink } from '../../http/transport.js';
import { blockOf, responseBlock, type Head } from '../codec/head.js';
import { CODE } from '../codec/protocol.js';
import type { Stream, StreamOwner } from '../stream.js';
import { Tunnel } from './tunnel.js';

/** Most clients stop uploading when the response ends. The rest get RST_STREAM after this long. */
const STOP_UPLOAD_MS = 500;
/** A reset that comes later than this is an ordinary cancellation, not a rapid reset. */
const RAPID_RESET_MS = 100;

const TOO_LARGE = badRequest("the request's head is over 64 KiB", 431);
const NO_HOST = badRequest('the request is not valid: it needs exactly one valid host');

class Http2Body implements IncomingBody {
  readonly announcesTrailers: boolean;
  sink: BodySink | undefined;

  constructor(
    private readonly stream: Stream,
    readonly length: number | undefined,
    fields: Fields,
  ) {
    this.announcesTrailers = fieldValue(fields, 'trailer') !== undefined;
  }

  get received(): boolean {
    return this.stream.receiving === 'ended' && this.stream.owner !== undefined;
  }

  read(sink: BodySink): void {
    this.sink = sink;
    this.resume();
  }

  resume(): void {
    this.stream.resume();
  }
}

/** A client's request on one stream. */
export class Http2Caller implements Caller, StreamOwner {
  readonly request: IncomingRequest;
  watcher: CallerWatcher | undefined;
  hasResponded = false;
  readonly #body: Http2Body | undefined;
  readonly #isTooLarge: boolean;
  readonly #openedAtMs: number;
  #hasEnded = false;
  #bodyIsUnwanted = false;
  /** The timer that runs after the request is over, while the client has yet to read the rest or stop sending. */
  #wait: Timer | undefined;

  constructor(
    private readonly stream: Stream,
    head: Head,
    peer: Peer,
    private readonly service: Service,
  ) {
    const { method = '', path = '', authority, hasHost } = head;
    // A `Host` that differs from `:authority` must not reach any filter or backend (RFC 9113, 8.3.1).
    const fields =
      hasHost && authority !== undefined ? withoutField(head.fields, 'host') : head.fields;
    const hasBody = stream.receiving !== 'ended' && method !== 'CONNECT';
    this.#body = hasBody ? new Http2Body(stream, head.length, fields) : undefined;
    this.#isTooLarge = head.isTooLarge;
    this.#openedAtMs = service.clock.now();
    this.request = {
      version: '2',
      method,
      target: path,
      host: authority ?? fieldValue(fields, 'host'),
      proxyForm: method === 'CONNECT',
      fields,
      body: this.#body,
      upgrade: undefined,
      peer,
    };
    stream.owner = this;
  }

  /** The request has no response yet, and is too young to expect one: under half of any gRPC deadline has passed. */
  get isJustOpened(): boolean {
    const thresholdMs = Math.min(
      RAPID_RESET_MS,
      (grpcTimeoutMs(this.request.fields) ?? Infinity) / 2,
    );
    return !this.hasResponded && this.service.clock.now() - this.#openedAtMs < thresholdMs;
  }

  serve(): void {
    const { host, peer } = this.request;
    if (this.stream.isClosed) return;
    if (!this.#isTooLarge && host !== undefined && IS_AUTHORITY.test(host))
      return this.service.serve(this);
    const refusal = this.#isTooLarge ? TOO_LARGE : NO_HOST;
    this.service.onRejected(peer, refusal.message);
    refuse(this, refusal);
  }

  inform({ status, fields }: ResponseHead): void {
    const { stream } = this;
    // 1xx responses other than 100 are dropped, not queued, for a client that is not reading.
    if (this.hasResponded || (stream.head && status !== 100)) return;
    stream.sendHead(responseBlock(status, fields));
    stream.flush();
  }

  respond({ status, fields, final }: ResponseHead): void {
    if (this.hasResponded) return;
    const block = responseBlock(status, fields);
    if (fieldValue(fields, 'date') === undefined) block.push('date', currentDate());
    this.hasResponded = true;
    this.stream.sendHead(block);
    if (final === true || status === 205 || hasNoBody(this.request.method, status))
      this.stream.end(NO_FIELDS);
  }

  write(chunk: Buffer): boolean {
    return this.stream.write(chunk);
  }

  end(trailers: Fields): void {
    try {
      this.stream.end(blockOf(trailers));
      this.#hasEnded = true;
    } catch {
      this.abort();
    }
  }

  abort(): void {
    if (this.#hasEnded) return this.discardBody();
    // What was already written gets its chance to go out.
    this.stream.flush();
    this.#resetStream();
    queueMicrotask(() => this.watcher?.onLeave());
  }

  tunnel({ status, fields }: ResponseHead): Duplex {
    this.stream.sendHead(responseBlock(status, fields));
    this.hasResponded = true;
    return new Tunnel(this.stream);
  }

  discardBody(): void {
    this.#bodyIsUnwanted = true;
    if (this.#body) this.#body.sink = undefined;
    this.stream.resume();
    if (this.stream.sending === 'ended') this.#stopUploadSoon();
  }

  // From the stream.

  onData(chunk: Buffer): boolean {
    return this.#body?.sink?.write(chunk) ?? true;
  }

  onEnd(trailers: Fields): void {
    if (this.stream.isClosed) this.#stopWaiting();
    this.#body?.sink?.end(trailers);
  }

  onDrain(): void {
    this.watcher?.onDrain();
  }

  /** The request is over, so no other time-out limits how long the response's last bytes wait for the client. */
  onHeld(): void {
    if (this.#wait) return;
    const { clock, memory, limits } = this.service;
    const cut = (): void => this.onAbort();
    const [watchdog, stall] = [new Watchdog(clock, cut), new Stall(memory, cut)];
    watchdog.expectWithin(limits.clientIdle);
    stall.begin(this.stream.outbox.length);
    this.#wait = {
      cancel() {
        watchdog.stop();
        stall.end();
      },
    };
  }

  onSent(): void {
    this.#stopWaiting();
    if (this.#bodyIsUnwanted) this.#stopUploadSoon();
  }

  onAbort(): void {
    this.#resetStream();
    this.watcher?.onLeave();
  }

  #resetStream(): void {
    this.#stopWaiting();
    this.stream.reset(CODE.internalError);
  }

  /** After a whole answer, a reset with no error asks the client to stop sending (RFC 9113, 8.1). */
  #stopUploadSoon(): void {
    const { stream } = this;
    if (stream.isClosed) return;
    this.#stopWaiting();
    this.#wait = this.service.clock.after(STOP_UPLOAD_MS, () => stream.reset(CODE.noError));
  }

  #stopWaiting(): void {
    this.#wait?.cancel();
    this.#wait = undefined;
  }
}
