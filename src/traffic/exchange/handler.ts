// What a step can do with a request, other than to pass it on or to answer it.
import type { Caller, IncomingRequest } from '../../wire/http/caller.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { refuse } from '../../wire/http/refuse.js';
import type { Context, Done, Handler } from './context.js';

/** Where a request is led. */
export interface Target {
  /** What it is counted under. */
  readonly upstream: string | undefined;
  readonly handle: Handler;
  /** The route depends on the body, so `handle` tells the context the upstream later. */
  readonly isProvisional?: boolean;
  /** Set if it is known beforehand that some requests are refused. Those must be told so, and not declined. */
  readonly refuses?: ((request: IncomingRequest) => boolean) | undefined;
}

/** Ends a request that has no answer yet. With no refusal, its client has left. */
export function turnAway(client: Caller, done: Done, refusal?: Refusal): void {
  client.watcher = undefined;
  if (refusal) refuse(client, refusal);
  done({ status: refusal?.status, tries: 0, refusal });
}

/**
 * Keeps a request waiting. If it ends meanwhile, `cancel` is called. Gives the function that goes on
 * with the request, and says whether it was still there.
 */
export function hold(
  client: Caller,
  context: Context,
  done: Done,
  cancel?: () => void,
): (step: () => void) => boolean {
  let isHeld = true;
  const resume = (step: () => void): boolean => {
    if (!isHeld) return false;
    isHeld = false;
    client.watcher = undefined;
    context.guard(step);
    return true;
  };
  context.hasWaited = true;
  client.watcher = {
    onDrain: () => undefined,
    onLeave: (refusal) =>
      resume(() => {
        cancel?.();
        turnAway(client, done, refusal);
      }),
  };
  return resume;
}

export function refusing(refusal: Refusal): Target {
  const handle: Handler = (client, _, done) => turnAway(client, done, refusal);
  return { upstream: undefined, handle, refuses: () => true };
}

export const NO_ROUTE = refusing({
  status: 404,
  error: 'destination_not_found',
  message: 'no route or upstream matches this request',
});
