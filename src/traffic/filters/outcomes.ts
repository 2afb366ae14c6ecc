// What a filter can do with a request, other than to pass it on.
import type { FilterName } from '../../config/schema/filters/index.js';
import type { Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { turnAway, type Client, type Done } from '../exchange/handler.js';
import { sendWhole } from './relay.js';

const NO_BODY: Buffer = Buffer.alloc(0);

/** `reason` must hold no text from the request. */
export function denial(
  filter: FilterName,
  status: number,
  reason: string,
  fields?: Fields,
): Refusal {
  const error = status === 500 ? 'proxy_internal_error' : 'http_request_denied';
  return { status, error, message: `${filter}: ${reason}`, filter, fields };
}

export function answer(client: Client, done: Done, head: ResponseHead, body = NO_BODY): void {
  client.watcher = undefined;
  sendWhole(client, head, body);
  client.discardBody();
  done({ status: head.status, tries: 0, refusal: head.refusal });
}

/** Keeps a request waiting. If its client leaves first, that ends it, and `cancel` is called. */
export function hold(client: Client, done: Done, cancel: () => void): void {
  client.watcher = {
    onDrain: () => undefined,
    onLeave(refusal) {
      cancel();
      turnAway(client, done, refusal);
    },
  };
}

/** Adds a field to the request's line in the access log. */
export function noting(done: Done, name: string, value: string): Done {
  return (result) => done({ ...result, notes: { ...result.notes, [name]: value } });
}
