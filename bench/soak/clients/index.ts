import { machineClock as clock } from '../../support/clock.js';
import type { Ending, Outcome } from '../evidence.js';
import { answerTo, uploadOf, type Kind, type Order } from '../orders.js';
import { filtersBody, hasActed, trialOf, type Head } from '../trials.js';
import type { Client, Door } from './client.js';
import { grpcClient } from './grpc.js';
import { httpClient } from './http.js';
import { webSocketClient } from './websocket.js';

/** Far beyond all the sidecar's time-outs together. */
const HUNG_MS = 45_000;

/** The app: it sends each order in its protocol, and compares the answer byte for byte. */
export class Clients {
  readonly #byKind: Readonly<Record<Kind, Client>>;

  constructor(door: Door) {
    const http = httpClient(door);
    this.#byKind = {
      GET: http,
      PUT: http,
      POST: http,
      gRPC: grpcClient(door),
      WebSocket: webSocketClient(door),
    };
  }

  send(order: Order): Promise<Outcome> {
    let expected = answerTo(order, uploadOf(order));
    let head: Head | undefined;
    const fromMs = clock.now();
    let [received, differs] = [0, false];
    return new Promise((resolve) => {
      const onEnd = (ending: Ending): void => {
        deadline.cancel();
        const body = differs ? 'other' : received === expected.length ? 'all' : 'start';
        const toMs = clock.now();
        const acted = ending.as === 'whole' && !!head && hasActed(order, head, fromMs, toMs);
        resolve({ order, ending, body, acted, fromMs, toMs });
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
      const deadline = clock.after(HUNG_MS, () => giveUp('hung'));
      const hangUp = this.#byKind[order.kind].send(order, { onHead, onData, onEnd });
    });
  }

  close(): void {
    for (const client of Object.values(this.#byKind)) client.close();
  }
}
