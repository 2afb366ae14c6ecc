import type { Caller, CallerWatcher, IncomingRequest } from '../../wire/http/caller.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Context, Done, Handler } from '../exchange/context.js';

/** The client of a request that a filter makes by itself. It keeps the answer's head, and no more. */
export class Subrequest implements Caller {
  watcher: CallerWatcher | undefined;
  head: ResponseHead | undefined;
  /** Called with each chunk of the response body, which is valid only during the call. */
  onData: ((chunk: Buffer) => void) | undefined;
  readonly context: Context;

  /** The request must be no upgrade and no CONNECT. It gets the edits that `parent` has so far. */
  constructor(
    readonly request: IncomingRequest,
    parent: Context,
  ) {
    this.context = parent.fork(this);
  }

  get hasResponded(): boolean {
    return this.head !== undefined;
  }

  send(step: Handler, done: Done): void {
    this.context.start(step, undefined, done);
  }

  cancel(): void {
    this.watcher?.onLeave();
  }

  respond(head: ResponseHead): void {
    this.head = head;
  }

  tunnel(): never {
    throw new Error('a subrequest opens no tunnel');
  }

  write(chunk: Buffer): boolean {
    this.onData?.(chunk);
    return true;
  }

  readonly inform = ignore;
  readonly end = ignore;
  readonly abort = ignore;
  readonly discardBody = ignore;
}

function ignore(): void {
  // Nobody reads the answer.
}
