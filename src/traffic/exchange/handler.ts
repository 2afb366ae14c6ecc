import type { Caller } from '../../wire/http/caller.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { refuse } from '../../wire/http/refuse.js';
import type { Request } from '../../wire/http/transport.js';
import type { Result } from './result.js';
import type { Witness } from './witness.js';

/** A caller, with what the filters so far have decided about its request. */
export interface Client extends Caller {
  /** The last changes to the request that a backend gets, after this hop's own. */
  readonly edit?: ((request: Request) => Request) | undefined;
  /** Who it has proved to be, or '' if it has passed unnamed. Answers for one are not for another. */
  readonly identity?: string | undefined;
  witness?: Witness | undefined;
}

export type Done = (result: Result) => void;

/** Takes a request, and with it the client's `watcher`. It calls `done` once, however that ends. */
export type Handler = (client: Client, done: Done) => void;

/** Where a request is led. */
export interface Target {
  /** What it is counted under. */
  readonly upstream: string | undefined;
  readonly handle: Handler;
}

/** Ends a request that has no answer yet. With no refusal, its client has left. */
export function turnAway(client: Caller, done: Done, refusal?: Refusal): void {
  client.watcher = undefined;
  if (refusal) refuse(client, refusal);
  done({ status: refusal?.status, tries: 0, refusal });
}

export function refusing(refusal: Refusal): Target {
  return { upstream: undefined, handle: (client, done) => turnAway(client, done, refusal) };
}

export const NO_ROUTE = refusing({
  status: 404,
  error: 'destination_not_found',
  message: 'no route or upstream matches this request',
});
