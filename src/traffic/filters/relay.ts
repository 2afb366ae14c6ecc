import type { Duplex } from 'node:stream';
import type { Caller, CallerWatcher, IncomingRequest } from '../../wire/http/caller.js';
import type { Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Context, Done, Handler, Result } from '../exchange/context.js';
import { answer } from '../exchange/download.js';

/** Stands between a client and the next step, and passes all on. A filter overrides its own part. */
export abstract class ClientRelay implements Caller {
  readonly request: IncomingRequest;

  constructor(protected readonly client: Caller) {
    this.request = client.request;
  }

  get watcher(): CallerWatcher | undefined {
    return this.client.watcher;
  }

  set watcher(watcher: CallerWatcher | undefined) {
    this.client.watcher = watcher;
  }

  get hasResponded(): boolean {
    return this.client.hasResponded;
  }

  inform(head: ResponseHead): void {
    this.client.inform(head);
  }

  respond(head: ResponseHead): void {
    this.client.respond(head);
  }

  write(chunk: Buffer): boolean {
    return this.client.write(chunk);
  }

  end(trailers: Fields): void {
    this.client.end(trailers);
  }

  abort(): void {
    this.client.abort();
  }

  tunnel(head: ResponseHead): Duplex {
    return this.client.tunnel(head);
  }

  discardBody(): void {
    this.client.discardBody();
  }
}

/** Changes the headers of the answer, also of one that opens a tunnel. */
export class HeadRelay extends ClientRelay {
  constructor(
    client: Caller,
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

/** May give the client another answer than the next step's. That step's `done` must call `conclude`. */
export abstract class ReplacingRelay extends ClientRelay {
  #instead: Handler | undefined;
  #isConcluded = false;

  override write(chunk: Buffer): boolean {
    return this.#instead !== undefined || super.write(chunk);
  }

  override end(trailers: Fields): void {
    if (!this.#instead) super.end(trailers);
  }

  override abort(): void {
    if (!this.#instead) super.abort();
  }

  override discardBody(): void {
    if (!this.#instead) super.discardBody();
  }

  conclude(context: Context, done: Done, result: Result): void {
    this.#isConcluded = true;
    if (!this.#instead) return done(result);
    context.run(this.#instead, this.client, ({ status, refusal = result.refusal }) =>
      done({ ...result, status, refusal }),
    );
  }

  protected answerInstead(head: ResponseHead, body: Buffer): void {
    this.runInstead((client, context, done) => answer(client, context, done, head, body));
  }

  /**
   * Call it in place of `respond`. The next step may first read what has already arrived, so that
   * its connection can be reused, and is then cancelled.
   */
  protected runInstead(step: Handler): void {
    this.#instead = step;
    queueMicrotask(() => this.#isConcluded || this.watcher?.onLeave());
  }
}
