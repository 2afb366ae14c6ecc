import { NO_FIELDS, type Fields } from '../../http/fields.js';
import { Malformed } from '../../http/grammar.js';
import { hasNoBody } from '../../http/message.js';
import type { BodySink, Call, Receiver, Request } from '../../http/transport.js';
import { BadAnswer, exchangeFailure, Failure } from '../../net/failure.js';
import { blockOf, type Head } from '../codec/head.js';
import { CODE, nameOfCode } from '../codec/protocol.js';
import type { Abort, Stream, StreamOwner } from '../stream.js';

/** What a call needs of its connection. */
export interface CallSession {
  /** An earlier call has had an answer on it. */
  readonly hasAnswered: boolean;
  request(block: Fields, call: Http2Call): Stream;
}

/** One request as an HTTP/2 stream. It may have to wait for a connection before it starts. */
export class Http2Call implements Call, StreamOwner, BodySink {
  #receiver: Receiver | undefined;
  #stream: Stream | undefined;
  #isOnReused = false;
  /** The receiver has been told of the answer's end. */
  #isAnswered = false;
  /** The stream has been aborted after a whole answer. */
  #isUploadRefused = false;

  constructor(
    private readonly request: Request,
    private readonly block: Fields,
    receiver: Receiver,
  ) {
    this.#receiver = receiver;
  }

  get cancelled(): boolean {
    return !this.#receiver;
  }

  start(connection: CallSession): void {
    const { body } = this.request;
    this.#isOnReused = connection.hasAnswered;
    const stream = (this.#stream = connection.request(this.block, this));
    stream.resume();
    if (body) return body.pipe(this);
    stream.end(NO_FIELDS);
    this.#receiver?.onSent();
  }

  resume(): void {
    this.#stream?.resume();
  }

  cancel(): void {
    this.#receiver = undefined;
    this.#stream?.reset(CODE.cancel);
  }

  fail(failure: Failure): void {
    const receiver = this.#receiver;
    this.cancel();
    receiver?.onFailure(failure);
  }

  // The request's body.

  write(chunk: Buffer): boolean {
    return this.#stream?.write(chunk) ?? true;
  }

  end(trailers: Fields): void {
    try {
      this.#stream?.end(blockOf(trailers));
    } catch {
      const failure = new Failure(
        'http_protocol_error',
        'sent',
        'HTTP/2 cannot carry its trailers',
      );
      queueMicrotask(() => this.fail(failure));
    }
  }

  onDrain(): void {
    this.request.body?.resume();
  }

  onSent(): void {
    if (this.request.body) this.#receiver?.onSent();
  }

  // The answer.

  /** Throws `Malformed`. */
  onHead(stream: Stream, { status: digits, fields, length }: Head, isEnd: boolean): void {
    const status = Number(digits);
    if (status < 200) {
      if (isEnd) throw new Malformed('it ends with an interim head');
      return this.#receiver?.onInterim({ status, fields });
    }
    const expectedBytes = hasNoBody(this.request.method, status) ? 0 : length;
    if (isEnd && expectedBytes) throw new Malformed('its body is shorter than it has stated');
    stream.expectBody(expectedBytes);
    this.#receiver?.onHead({ status, fields, final: isEnd });
    if (isEnd) stream.receiveEnd();
  }

  onData(chunk: Buffer): boolean {
    return this.#receiver?.onData(chunk) ?? true;
  }

  onEnd(trailers: Fields): void {
    this.#isAnswered = true;
    this.#receiver?.onEnd(trailers);
    if (this.#isUploadRefused) this.#receiver?.onUploadRefused();
  }

  onAbort(abort: Abort): void {
    const stream = this.#stream;
    if (!stream) return;
    if (stream.receiving !== 'ended') {
      // Deliver what is buffered, at most one window: it may hold whole gRPC messages that a slow
      // client has yet to read.
      stream.flushInbox();
      this.fail(this.#failureOf(stream, abort));
    } else if (this.#isAnswered) this.#receiver?.onUploadRefused();
    else this.#isUploadRefused = true;
  }

  #failureOf({ head, receiving }: Stream, abort: Abort): Failure {
    const isAnswering = receiving !== 'head';
    if (!isAnswering && abort.is === 'reset' && abort.code === CODE.refusedStream)
      return new Failure('connection_terminated', 'unprocessed', 'the stream was refused');
    if (abort.is === 'reset') {
      const type = isAnswering ? 'http_response_incomplete' : 'connection_terminated';
      return new Failure(
        type,
        'sent',
        `the stream was reset (${nameOfCode(abort.code)})`,
        abort.code,
      );
    }
    if (abort.reason !== undefined) {
      const message = `the answer is not valid HTTP/2: ${abort.reason}`;
      const code = abort.is === 'faulty' ? abort.code : undefined;
      if (abort.is === 'faulty' && !head) return new BadAnswer(message, code);
      return new Failure('http_protocol_error', head ? 'unprocessed' : 'sent', message, code);
    }
    const reach = head ? 'unprocessed' : this.#isOnReused && !isAnswering ? 'stale' : 'sent';
    return exchangeFailure(new Error('closed'), reach, isAnswering);
  }
}
