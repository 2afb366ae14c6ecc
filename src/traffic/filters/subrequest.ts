import type { CallerWatcher, IncomingRequest } from '../../wire/http/caller.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Client } from '../exchange/handler.js';

/** The client of a request that a filter makes by itself. It keeps the answer's head, and no more. */
export class Subrequest implements Client {
  watcher: CallerWatcher | undefined;
  head: ResponseHead | undefined;

  /** The request must be no upgrade and no CONNECT. */
  constructor(
    readonly request: IncomingRequest,
    readonly edit?: Client['edit'],
    readonly identity?: string,
  ) {}

  cancel(): void {
    this.watcher?.onLeave();
  }

  respond(head: ResponseHead): void {
    this.head = head;
  }

  tunnel(): never {
    throw new Error('a subrequest opens no tunnel');
  }

  readonly write = (): boolean => true;
  readonly inform = ignore;
  readonly end = ignore;
  readonly abort = ignore;
  readonly discardBody = ignore;
}

function ignore(): void {
  // Nobody reads the answer.
}
