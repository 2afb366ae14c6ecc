import { Duplex } from 'node:stream';
import type { Clock } from '../../../support/clock.js';
import { sever } from '../../../wire/net/reset.js';
import { Pacer, type Settings } from './pacer.js';

/** The client's connection, with what is written to it held to the rate. */
export function pacedTunnel(client: Duplex, settings: Settings, clock: Clock): Duplex {
  let onWritten: (() => void) | undefined;
  const goOn = (): void => {
    if (!pacer.isEmpty || client.writableNeedDrain) return;
    const written = onWritten;
    onWritten = undefined;
    written?.();
  };
  const pacer = new Pacer(settings, clock, (piece) => client.write(piece), goOn);
  const paced: Duplex = new Duplex({
    read: () => client.resume(),
    write(chunk: Buffer, _encoding, written) {
      onWritten = written;
      pacer.write(chunk);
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
  if (client.destroyed) paced.destroy();
  return paced;
}
