import type { Client, Dispatcher } from 'undici';
import { MAX_HEAD_BYTES, type Fields } from '../http/fields.js';
import type { Call, Link, Receiver, Request, Transport } from '../http/transport.js';
import { authorityOf, type Address } from '../net/address.js';
import { exchangeFailure, Failure, type Reach } from '../net/failure.js';

type Headers = Readonly<Record<string, string | string[] | undefined>>;

/** undici takes tens of megabytes, so a sidecar that polls nothing does not load it. */
export async function undiciTransport(address: Address, link: Link): Promise<Transport> {
  const { default: undici } = await import('undici');
  return new UndiciTransport(undici.Client, address, link);
}

/** For what Plimsoll polls on its own behalf: requests with no body, one at a time, on one connection. */
class UndiciTransport implements Transport {
  closed = false;
  #client: Client | undefined;
  #dialling: AbortController | undefined;
  /** Requests written to the present connection. */
  #requests = 0;

  constructor(
    private readonly ClientClass: typeof Client,
    private readonly address: Address,
    private readonly link: Link,
  ) {}

  send({ method, target, host, fields }: Request, receiver: Receiver): Call {
    let reach: Reach = 'declined';
    let [isAnswering, isOver] = [false, false];
    const handler: Dispatcher.DispatchHandler = {
      onRequestStart: () => (reach = this.#requests++ > 0 ? 'stale' : 'sent'),
      onResponseStart(_controller, status, headers) {
        [reach, isAnswering] = ['sent', true];
        if (status >= 200) receiver.onHead({ status, fields: fieldsOf(headers) });
      },
      onResponseData: (_controller, chunk) => receiver.onData(chunk),
      onResponseEnd(_controller, trailers) {
        isOver = true;
        receiver.onEnd(fieldsOf(trailers));
      },
      // undici may refuse a request before `dispatch` returns.
      onResponseError: (_controller, error) =>
        queueMicrotask(() => {
          if (!isOver) receiver.onFailure(failureOf(error, reach, isAnswering));
        }),
    };
    const headers = ['host', host ?? authorityOf(this.address), ...fields];
    (this.#client ??= this.#newClient()).dispatch({ method, path: target, headers }, handler);
    return {
      resume: () => undefined,
      cancel: () => {
        if (!isOver) this.closeIdle();
        isOver = true;
      },
    };
  }

  closeIdle(): void {
    this.#client?.destroy(null, () => undefined);
    this.#client = undefined;
    this.#dialling?.abort();
  }

  close(): void {
    this.closed = true;
    this.closeIdle();
  }

  #newClient(): Client {
    const { dialer, keepAliveMs } = this.link;
    // The origin is never used: the dialer connects, and each request names its own host.
    const client = new this.ClientClass('http://backend.invalid', {
      connect: (_options, done) => {
        this.#requests = 0;
        this.#dialling = new AbortController();
        dialer.dial(this.address, this.#dialling.signal, { alpn: 'http/1.1' }).then(
          (socket) => done(null, socket),
          (error: unknown) => done(error as Error, null),
        );
      },
      maxHeaderSize: MAX_HEAD_BYTES,
      headersTimeout: 0,
      bodyTimeout: 0,
      keepAliveTimeout: keepAliveMs,
      keepAliveMaxTimeout: keepAliveMs,
      keepAliveTimeoutThreshold: 1000,
    });
    return client.on('disconnect', () => {
      if (client === this.#client && client.stats.size === 0) this.closeIdle();
    });
  }
}

function fieldsOf(headers: Headers): Fields {
  return Object.entries(headers).flatMap(([name, values = []]) =>
    [values].flat().flatMap((value) => [name, value]),
  );
}

function failureOf(error: Error, reach: Reach, isAnswering: boolean): Failure {
  const isUnread =
    error.name === 'HeadersOverflowError' ||
    error.message === 'bad response' ||
    (error.name === 'HTTPParserError' && !error.message.includes('EOF'));
  return isUnread
    ? new Failure('http_protocol_error', 'sent', 'the answer is not valid HTTP')
    : exchangeFailure(error, reach, isAnswering);
}
