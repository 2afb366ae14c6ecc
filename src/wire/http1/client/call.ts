import type { Fields } from '../../http/fields.js';
import type { BodySink, Call, Receiver, Request } from '../../http/transport.js';
import { Failure } from '../../net/failure.js';
import { BodyEncoder } from '../codec/encoder.js';
import type { Framing } from '../codec/head.js';
import type { Output } from '../output.js';
import { framingOf, requestHead } from './request-head.js';

/** What a call needs of the connection that carries it. */
export interface Carrier {
  resume(): void;
  onSent(): void;
  fail(failure: Failure): void;
  close(): void;
}

/** The sending half of one request. Its connection reads the answer. */
export class Http1Call implements Call, BodySink {
  /** Nothing once it is cancelled. */
  receiver: Receiver | undefined;
  /** Nothing once the connection has gone on to other things. */
  carrier: Carrier | undefined;
  sent = false;
  readonly #framing: Framing | undefined;
  readonly #head: string;
  #upload: { readonly encoder: BodyEncoder; readonly output: Output } | undefined;

  /** Throws if HTTP/1.1 cannot carry the request. */
  constructor(
    readonly request: Request,
    host: string,
    receiver: Receiver,
  ) {
    this.receiver = receiver;
    this.#framing = framingOf(request);
    this.#head = requestHead(request, host, this.#framing);
  }

  start(output: Output): void {
    const { body } = this.request;
    output.add(this.#head);
    if (!body) return this.#finish(output);
    this.#upload = { encoder: new BodyEncoder(this.#framing ?? 0, output), output };
    output.flushSoon();
    body.pipe(this);
  }

  write(chunk: Buffer): boolean {
    const upload = this.carrier && this.#upload;
    if (upload?.encoder.write(chunk) === false) this.#misfit();
    return upload?.output.flushSoon() ?? true;
  }

  end(trailers: Fields): void {
    const upload = this.carrier && this.#upload;
    if (upload?.encoder.end(trailers)) this.#finish(upload.output);
    else this.#misfit();
  }

  resume(): void {
    this.carrier?.resume();
  }

  cancel(): void {
    this.receiver = undefined;
    this.carrier?.close();
  }

  #finish(output: Output): void {
    output.flushSoon();
    this.sent = true;
    this.carrier?.onSent();
    this.receiver?.onSent();
  }

  /** Not at once, since `send` may not have returned. */
  #misfit(): void {
    const message = "the request's body does not fit its head";
    this.#upload = undefined;
    queueMicrotask(() => this.carrier?.fail(new Failure('proxy_internal_error', 'sent', message)));
  }
}
