import { Duplex } from 'node:stream';
import type { Caller } from '../../../wire/http/caller.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import { resetConnection } from '../../../wire/net/reset.js';
import type { Context } from '../../exchange/context.js';
import { Download } from '../../exchange/download.js';
import type { Filter } from '../filter.js';
import { Pacer, type Settings } from './pacer.js';

export function create(settings: Settings): Filter {
  return (next) => (client, context, done) => {
    const paced = new PacedDownload(client, context, new Pacer(settings, context.resources.clock));
    next(paced, context, (result) => paced.close(done, result));
  };
}

class PacedDownload extends Download {
  constructor(
    client: Caller,
    context: Context,
    private readonly pace: Pacer,
  ) {
    super(client, context, { pace });
  }

  override tunnel(head: ResponseHead): Duplex {
    return pacedTunnel(super.tunnel(head), this.pace);
  }
}

/** The client's connection, with what is written to it held to the rate. */
function pacedTunnel(client: Duplex, pacer: Pacer): Duplex {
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
      if (error) resetConnection(client);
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
