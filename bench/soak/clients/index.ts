import type { IncomingHttpHeaders } from 'node:http';
import { machineClock as clock } from '../../support/clock.js';
import type { Ending, Outcome } from '../evidence.js';
import { hasRightPadding, hasRightTrailers } from '../fields.js';
import { answerTo, uploadOf, type Order } from '../orders.js';
import { filtersBody, hasActed, trialOf, type Head } from '../trials.js';
import { Channel } from './channel.js';
import type { Client, Door } from './client.js';
import { grpcClient } from './grpc.js';
import { http1Client } from './http1.js';
import { http2Client } from './http2.js';
import { webSocketClient } from './websocket.js';

/** Far beyond all the sidecar's time-outs together. */
const HUNG_MS = 45_000;

/** The app: it sends each order in its protocol, and compares the answer byte for byte. */
export class Clients {
  readonly #all: Readonly<Record<'http1' | 'http2' | 'gRPC' | 'WebSocket', Client>>;

  constructor(door: Door) {
    const channel = new Channel(door);
    this.#all = {
      http1: http1Client(door),
      http2: http2Client(channel),
      gRPC: grpcClient(channel),
      WebSocket: webSocketClient(door),
    };
  }

  send(order: Order): Promise<Outcome> {
    let expected = answerTo(order, uploadOf(order));
    let head: Head | undefined;
    let trailers: IncomingHttpHeaders = {};
    const fromMs = clock.now();
    let [received, differs] = [0, false];
    return new Promise((resolve) => {
      const onEnd = (ending: Ending): void => {
        deadline.cancel();
        patience?.cancel();
        const body = differs ? 'other' : received === expected.length ? 'all' : 'start';
        const toMs = clock.now();
        const acted = ending.as === 'whole' && !!head && hasActed(order, head, fromMs, toMs);
        const fieldsDiffer =
          ending.as === 'whole' &&
          !(hasRightPadding(order, head?.headers ?? {}) && hasRightTrailers(order, trailers));
        resolve({ order, ending, body, fieldsDiffer, acted, fromMs, toMs });
      };
      const giveUp = (as: 'left' | 'hung'): void => {
        onEnd({ as });
        hangUp();
      };
      const onHead = (seen: Head): boolean => {
        head = seen;
        const own = filtersBody(order, seen);
        expected = own ?? expected;
        return own !== undefined || seen.status === (trialOf(order).podStatus ?? 200);
      };
      const onData = (chunk: Buffer): void => {
        differs ||= !chunk.equals(expected.subarray(received, received + chunk.length));
        received += chunk.length;
        if (order.leaves) giveUp('left');
      };
      const onTrailers = (seen: IncomingHttpHeaders): void => void (trailers = seen);
      const deadline = clock.after(HUNG_MS, () => giveUp('hung'));
      const { leavesAfterMs } = order;
      const patience = leavesAfterMs ? clock.after(leavesAfterMs, () => giveUp('left')) : undefined;
      const hangUp = this.#clientFor(order).send(order, { onHead, onData, onTrailers, onEnd });
    });
  }

  /** The HTTP/2 connections stay open. */
  closeHttp1(): void {
    this.#all.http1.close();
  }

  close(): void {
    for (const client of Object.values(this.#all)) client.close();
  }

  #clientFor({ kind, http2 }: Order): Client {
    if (kind === 'gRPC' || kind === 'WebSocket') return this.#all[kind];
    return http2 ? this.#all.http2 : this.#all.http1;
  }
}
