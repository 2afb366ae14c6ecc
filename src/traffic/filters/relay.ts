import type { Duplex } from 'node:stream';
import type { CallerWatcher, IncomingRequest } from '../../wire/http/caller.js';
import { NO_FIELDS, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Request } from '../../wire/http/transport.js';
import type { Client } from '../exchange/handler.js';

/** Stands between a client and the next step, and passes all on. A filter overrides its own part. */
export class ClientRelay implements Client {
  request: IncomingRequest;
  edit: Client['edit'];
  identity: Client['identity'];
  readonly witness: Client['witness'];
  #isAnswered = false;

  constructor(protected readonly client: Client) {
    this.request = client.request;
    this.edit = client.edit;
    this.identity = client.identity;
    this.witness = client.witness;
  }

  get watcher(): CallerWatcher | undefined {
    return this.client.watcher;
  }

  set watcher(watcher: CallerWatcher | undefined) {
    this.client.watcher = watcher;
  }

  inform(head: ResponseHead): void {
    this.client.inform(head);
  }

  respond(head: ResponseHead): void {
    this.client.respond(head);
  }

  write(chunk: Buffer): boolean {
    return this.#isAnswered || this.client.write(chunk);
  }

  end(trailers: Fields): void {
    if (!this.#isAnswered) this.client.end(trailers);
  }

  abort(): void {
    if (!this.#isAnswered) this.client.abort();
  }

  tunnel(head: ResponseHead): Duplex {
    return this.client.tunnel(head);
  }

  discardBody(): void {
    this.client.discardBody();
  }

  /** In place of `respond`: gives the client this answer, and drops what comes of the other. */
  protected answerInstead(head: ResponseHead, body: Buffer): void {
    sendWhole(this.client, head, body);
    this.#isAnswered = true;
  }
}

export function sendWhole(client: Client, head: ResponseHead, body: Buffer): void {
  client.respond(head);
  if (body.length > 0 && client.request.method !== 'HEAD') client.write(body);
  client.end(NO_FIELDS);
}

/** The same client, with one more change to the request that a backend gets. */
export function editing(client: Client, edit: (request: Request) => Request): ClientRelay {
  const relay = new ClientRelay(client);
  const earlier = client.edit;
  relay.edit = earlier ? (request) => edit(earlier(request)) : edit;
  return relay;
}

/** The request with the changes of the filters so far, but with none of this hop's own. */
export function edited({ request, edit }: Client): Pick<Request, 'target' | 'host' | 'fields'> {
  const { method, target, host, fields } = request;
  return edit ? edit({ method, target, host, fields }) : request;
}

/** Changes the headers of the answer, also of one that opens a tunnel. */
export class HeadRelay extends ClientRelay {
  constructor(
    client: Client,
    private readonly change: (head: ResponseHead) => Fields,
  ) {
    super(client);
  }

  override respond(head: ResponseHead): void {
    super.respond({ ...head, fields: this.change(head) });
  }

  override tunnel(head: ResponseHead): Duplex {
    return super.tunnel({ ...head, fields: this.change(head) });
  }
}
