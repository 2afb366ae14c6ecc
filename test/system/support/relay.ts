import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { serve } from '../../support/servers.js';

/** Stands where a Service's address would: each new connection goes to the server that is now `to`. */
export async function relayTo(to) {
  const relay = { to, onData: undefined };
  const server = await serve(
    createServer((socket) => {
      socket.on('data', (chunk) => relay.onData?.(chunk, socket));
      pipeline(socket, connect(relay.to.port, '127.0.0.1'), socket, () => undefined);
    }),
  );
  return Object.assign(relay, server);
}
