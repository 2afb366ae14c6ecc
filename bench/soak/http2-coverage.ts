import type { Evidence, Outcome } from './evidence.js';
import { HUGE_BYTES, type Order } from './orders.js';

type Case = (outcome: Outcome) => boolean;

/** A request that came by HTTP/2 and got its whole answer. */
const served =
  (test: (order: Order) => unknown): Case =>
  ({ order, ending }) =>
    order.http2 && ending.as === 'whole' && Boolean(test(order));

const plain = (secure: boolean, toHttp2: boolean): Case =>
  served((order) => order.kind !== 'gRPC' && order.secure === secure && order.toHttp2 === toHttp2);

const CASES: Record<string, Case> = {
  'to an HTTP/1.1 pod': plain(false, false),
  'to an HTTP/2 pod': plain(false, true),
  'by TLS to an HTTP/1.1 pod': plain(true, false),
  'by TLS to an HTTP/2 pod': plain(true, true),
  gRPC: served(({ kind, secure }) => kind === 'gRPC' && !secure),
  'gRPC by TLS': served(({ kind, secure }) => kind === 'gRPC' && secure),
  'an upload beyond the windows': served(({ uploadBytes }) => uploadBytes >= HUGE_BYTES.least),
  'an answer beyond the windows': served(({ answerBytes }) => answerBytes >= HUGE_BYTES.least),
  'a reader that stalls': served(({ stallMs }) => stallMs),
  'a head with CONTINUATION': served(({ paddingBytes, toHttp2 }) => paddingBytes && toHttp2),
  trailers: served(({ trailers, kind }) => trailers && kind !== 'gRPC'),
  "a client's new SETTINGS": served(({ clientSettings }) => clientSettings),
  "a pod's new SETTINGS": served(({ podSettings }) => podSettings),
  'a cancellation': ({ order, ending }) => order.http2 && ending.as === 'left',
};

/** Which uses of HTTP/2 the client has seen, so that faults cannot hide one that never works. */
export class Http2Coverage {
  readonly #missing = new Map(Object.entries(CASES));
  readonly #ordinary = { all: 0, http2: 0 };

  add({ outcomes }: Evidence): void {
    const ordinary = outcomes.filter(({ order }) => !order.trial);
    this.#ordinary.all += ordinary.length;
    this.#ordinary.http2 += ordinary.filter(({ order }) => order.http2).length;
    for (const [name, test] of this.#missing) if (ordinary.some(test)) this.#missing.delete(name);
  }

  get summary(): string {
    const share = Math.floor((100 * this.#ordinary.http2) / this.#ordinary.all);
    const wanted = Object.keys(CASES).length;
    return `${share}% by HTTP/2, ${wanted - this.#missing.size} of ${wanted} HTTP/2 cases seen`;
  }

  findings(): string[] {
    return [...this.#missing.keys()].map((name) => `an HTTP/2 case never exercised: ${name}`);
  }
}
