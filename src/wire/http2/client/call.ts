import type { ClientHttp2Stream, IncomingHttpStatusHeader } from 'node:http2';
import { unpinned } from '../../../support/body-buffer.js';
import type { Fields } from '../../http/fields.js';
import {
  CANCEL,
  END_STREAM,
  endStream,
  holdEndStream,
  sendFields,
  watchEnding,
  plainFields,
} from '../streams.js';
import { exchangeFailure, Failure } from '../../net/failure.js';
import type { Http2Connection } from './connection.js';
import type { Call, Receiver, Request } from '../../http/transport.js';

/** One request as an HTTP/2 stream. It may have to wait for a connection before it starts. */
export class Http2Call implements Call {
  #receiver: Receiver | undefined;
  #stream: ClientHttp2Stream | undefined;
  #connection: Http2Connection | undefined;
  #sent = false;
  #answering = false;
  #answered = false;

  constructor(
    private readonly request: Request,
    receiver: Receiver,
  ) {
    this.#receiver = receiver;
  }

  resume(): void {
    this.#stream?.resume();
  }

  cancel(): void {
    this.#receiver = undefined;
    if (this.#sent && this.#answered) return;
    if (this.#stream?.closed === false) this.#connection?.onReset();
    this.#stream?.close(CANCEL);
    // Node frees a closed stream only once it has been read to its end.
    this.#stream?.resume();
  }

  fail(failure: Failure): void {
    const receiver = this.#receiver;
    this.cancel();
    receiver?.onFailure(failure);
  }

  start(connection: Http2Connection): void {
    const { method, target, host, fields, body, acceptsTrailers } = this.request;
    const pseudo = {
      ':method': method,
      ':path': target,
      ...(host && { ':authority': host }),
      ...(acceptsTrailers && { te: 'trailers' }),
    };
    const reused = connection.hasAnswered;
    let stream: ClientHttp2Stream;
    try {
      stream = sendFields(pseudo, fields, (headers) => connection.open(headers, !!body));
    } catch {
      const failure = new Failure('http_protocol_error', 'unprocessed', 'HTTP/2 cannot carry it');
      return queueMicrotask(() => this.fail(failure));
    }
    this.#stream = stream;
    this.#connection = connection;
    this.#download(connection, stream);
    stream.on('error', () => undefined);
    stream.on('close', () => {
      if (!this.#answered) this.fail(this.#failure(connection, stream, reused));
      else if (!this.#sent) this.#receiver?.onUploadRefused();
    });
    this.#upload(stream);
  }

  get cancelled(): boolean {
    return !this.#receiver;
  }

  #upload(stream: ClientHttp2Stream): void {
    const { body } = this.request;
    const onSent = (): void => {
      this.#sent = true;
      this.#receiver?.onSent();
    };
    if (!body) return onSent();
    holdEndStream(stream);
    stream.on('drain', () => {
      if (this.#receiver) body.resume();
    });
    body.pipe({
      write: (chunk) =>
        !stream.writable || stream.write(unpinned(chunk, stream.writableLength === 0)),
      end: (trailers) => endStream(stream, trailers, onSent),
    });
  }

  #download(connection: Http2Connection, stream: ClientHttp2Stream): void {
    const ending = watchEnding(stream);
    stream.on('headers', (headers: IncomingHttpStatusHeader, _flags: number, raw: Fields) => {
      const status = headers[':status'] ?? 0;
      this.#receiver?.onInterim({ status, fields: plainFields(raw) });
    });
    stream.on('response', (headers: IncomingHttpStatusHeader, flags: number, raw?: Fields) => {
      this.#answering = connection.hasAnswered = true;
      this.#receiver?.onHead({
        status: headers[':status'] ?? 0,
        fields: plainFields(raw ?? []),
        final: (flags & END_STREAM) !== 0,
      });
      stream.on('data', (chunk: Buffer) => {
        if (this.#receiver?.onData(chunk) === false) stream.pause();
      });
    });
    const finish = (): void => {
      const trailers = ending();
      // Else `close` follows, and knows why.
      if (!trailers || !this.#answering) return void stream.destroy();
      if (this.#answered) return;
      this.#answered = true;
      // At most a window, which a slow receiver had not yet taken when the connection closed.
      for (let rest; (rest = stream.read() as Buffer | null);) this.#receiver?.onData(rest);
      this.#receiver?.onEnd(trailers);
    };
    stream.on('end', finish).on('close', finish);
  }

  #failure(connection: Http2Connection, stream: ClientHttp2Stream, reused: boolean): Failure {
    if (!this.#answering && connection.declined(stream)) {
      return new Failure('connection_terminated', 'unprocessed', 'the stream was refused');
    }
    if (connection.lost) {
      const reach = reused && !this.#answering ? 'stale' : 'sent';
      return exchangeFailure(new Error('closed'), reach, this.#answering);
    }
    const type = this.#answering ? 'http_response_incomplete' : 'connection_terminated';
    const { rstCode } = stream;
    return new Failure(type, 'sent', `the stream was reset (HTTP/2 code ${rstCode})`, rstCode);
  }
}
