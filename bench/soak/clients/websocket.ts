import type { IncomingMessage } from 'node:http';
import { WebSocket } from 'ws';
import { HOST } from '../../support/ports.js';
import { headersOf, pathOf, uploadOf } from '../orders.js';
import { broken, refused, type Client, type Door } from './client.js';

const NORMAL_CLOSURE = 1000;

/** A session for each order: one message up, and the answer in several down. */
export function webSocketClient({ port, ca }: Door): Client {
  const url = `${ca ? 'wss' : 'ws'}://${HOST}:${port}`;
  return {
    send(order, { onData, onEnd }) {
      const socket = new WebSocket(url + pathOf(order), { headers: headersOf(order), ca });
      socket.on('open', () => socket.send(uploadOf(order)));
      socket.on('message', onData);
      socket.on('unexpected-response', (_request, response: IncomingMessage) => {
        onEnd(refused(response.headers, response.statusCode));
        socket.terminate();
      });
      socket.on('error', (error: Error) => onEnd(broken(error)));
      socket.on('close', (code: number) => {
        onEnd(
          code === NORMAL_CLOSURE ? { as: 'whole' } : { as: 'broken', error: `close code ${code}` },
        );
      });
      return () => socket.terminate();
    },
    close: () => undefined,
  };
}
