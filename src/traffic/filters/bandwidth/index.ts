import type { Duplex } from 'node:stream';
import type { Caller } from '../../../wire/http/caller.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import type { Context } from '../../exchange/context.js';
import { Download } from '../../exchange/download.js';
import type { Filter } from '../filter.js';
import { Pacer, type Settings } from './pacer.js';
import { pacedTunnel } from './tunnel.js';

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
