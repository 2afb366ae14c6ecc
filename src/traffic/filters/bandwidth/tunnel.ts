import { Duplex } from 'node:stream';
import { sever } from '../../../wire/net/reset.js';
import type { Pacer } from './pacer.js';

/** The client's connection, with what is written to it held to the rate. */
export function pacedTunnel(client: Duplex, pacer: Pacer): Duplex {
  let pending: { rest: Buffer; readonly written: () => void } | undefined;
  const goOn = (): void => {
    if (!pending || client.writableNeedDrain) return;
    const { rest, written } = pending;
    const bytes = pacer.take(rest.length, goOn);
    if (bytes > 0) client.write(rest.subarray(0, bytes));
    if (bytes < rest.length) return void (pending.rest = rest.subarray(bytes));
    pending = undefined;
    written();
  };
  const paced: Duplex = new Duplex({
    read: () => client.resume(),
    write(chunk: Buffer, _encoding, written) {
      pending = { rest: chunk, written };
      goOn();
    },
    final: (ended) => client.end(ended),
    destroy(error, closed) {
      pacer.stop();
      if (error) sever(client);
      else client.destroy();
      closed(error);
    },
  });
  client.on('data', (chunk) => paced.push(chunk) || client.pause());
  client.on('drain', goOn).on('end', () => paced.push(null));
  client.on('error', () => undefined);
  client.on('close', () => {
    const isClean = client.readableEnded && client.writableFinished;
    if (!isClean) paced.destroy(new Error('the client has gone'));
  });
  // It may have left during the handshake.
  if (client.destroyed) paced.destroy();
  else if (client.readableEnded) paced.push(null);
  return paced;
}
