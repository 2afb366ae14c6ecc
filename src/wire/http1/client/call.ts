import { fieldValue, type Fields } from '../../http/fields.js';
import type { BodySink, Call, Receiver, Request } from '../../http/transport.js';
import { Failure } from '../../net/failure.js';
import { BodyEncoder, fieldLines, hostLine, requestLine } from '../codec/encoder.js';
import type { Framing } from '../codec/head.js';
import type { Output } from '../output.js';

/** Some servers answer 411 to these unless they state a length. */
const EXPECT_A_BODY = new Set(['POST', 'PUT', 'PATCH', 'QUERY', 'PROPFIND', 'PROPPATCH']);

/** What a call needs of the connection that carries it. */
export interface CallConnection {
  resume(): void;
  onSent(): void;
  fail(failure: Failure): void;
  close(): void;
}

/** The sending half of one request. Its connection reads the answer. */
export class Http1Call implements Call, BodySink {
  /** Undefined once the call is cancelled. */
  receiver: Receiver | undefined;
  /** Undefined once the connection has closed or has finished with this call. */
  connection: CallConnection | undefined;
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
    this.#framing = requestFraming(request);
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
    const upload = this.connection && this.#upload;
    if (upload?.encoder.write(chunk) === false) this.#failOnBodyMismatch();
    return upload?.output.flushSoon() ?? true;
  }

  end(trailers: Fields): void {
    const upload = this.connection && this.#upload;
    if (upload?.encoder.end(trailers)) this.#finish(upload.output);
    else this.#failOnBodyMismatch();
  }

  resume(): void {
    this.connection?.resume();
  }

  cancel(): void {
    this.receiver = undefined;
    this.connection?.close();
  }

  #finish(output: Output): void {
    output.flushSoon();
    this.sent = true;
    this.connection?.onSent();
    this.receiver?.onSent();
  }

  /** Fails in a microtask, since `send` may not have returned yet. */
  #failOnBodyMismatch(): void {
    const message = "the request's body does not fit its head";
    this.#upload = undefined;
    queueMicrotask(() =>
      this.connection?.fail(new Failure('proxy_internal_error', 'sent', message)),
    );
  }
}

/** Undefined for a request that has no body and needs no `Content-Length: 0`. */
function requestFraming({ method, fields, body }: Request): Framing | undefined {
  if (!body) {
    const needsLength =
      EXPECT_A_BODY.has(method) || fieldValue(fields, 'content-length') !== undefined;
    return needsLength ? 0 : undefined;
  }
  // HTTP/2 can have both a length and trailers; here, trailers need chunks.
  return body.length === undefined || body.hasTrailers ? 'chunked' : body.length;
}

/** Throws `Malformed` if HTTP/1.1 cannot carry it. */
function requestHead(request: Request, host: string, framing: Framing | undefined): string {
  const { method, target, fields, upgrade } = request;
  // A server of HTTP/1.0 keeps a connection only if it is asked to.
  const connection =
    upgrade === undefined
      ? 'Connection: keep-alive\r\n'
      : fieldLines(['Connection', 'Upgrade', 'Upgrade', upgrade]);
  return `${requestLine(method, target)}${hostLine(host)}${fieldLines(fields, framing)}${connection}\r\n`;
}
