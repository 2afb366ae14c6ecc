import { Duplex, PassThrough } from 'node:stream';
import type * as Undici from 'undici';
import type { Result } from '../../traffic/exchange/context.js';
import type { Caller, CallerWatcher } from '../../wire/http/caller.js';
import type { Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Listener } from './listener.js';
import { requestOf } from './request.js';

/** One request of the app, as the client of an exchange. What a sidecar would answer itself is an error here. */
export class DispatchedCall implements Caller {
  readonly request: ReturnType<typeof requestOf>;
  watcher: CallerWatcher | undefined;
  hasResponded = false;
  /** The listener has had its last call. */
  #isOver = false;
  #isRefused = false;
  #isPaused = false;
  /** What came while the listener wanted no more. It is what one read had brought, at most. */
  readonly #held: (() => boolean)[] = [];
  #tunnel: Duplex | undefined;

  constructor(
    options: Undici.Dispatcher.DispatchOptions,
    host: string,
    secure: boolean,
    private readonly listener: Listener,
    private readonly undici: typeof Undici,
  ) {
    this.request = requestOf(options, host, secure, this.cancel, undici);
  }

  /** False if it has been aborted already. */
  begin(): boolean {
    this.listener.onStart({ abort: this.cancel, resume: this.#resume });
    return !this.#isOver;
  }

  readonly cancel = (error: Error = new this.undici.errors.RequestAbortedError()): void => {
    this.#tunnel?.destroy();
    if (this.#isOver) return;
    this.#fail(error);
    // Not from within the exchange's own call.
    queueMicrotask(() => this.watcher?.onLeave());
  };

  /** The exchange is over. */
  finish({ refusal }: Result): void {
    if (refusal && !this.#isOver) {
      const code = `PLIMSOLL_${refusal.error.toUpperCase()}`;
      this.#fail(Object.assign(new Error(refusal.message), { code }));
    }
    this.request.body?.close();
  }

  inform(): void {
    // A hint is of no use to an app that has made its request.
  }

  respond(head: ResponseHead): void {
    this.hasResponded = true;
    if (head.refusal) this.#isRefused = true;
    else this.#tell(() => this.listener.onHead(head));
  }

  write(chunk: Buffer): boolean {
    this.#tell(() => this.listener.onData(chunk));
    return !this.#isPaused;
  }

  end(trailers: Fields): void {
    this.#tell(() => {
      // undici's retry asks for another try by throwing here, and must then be told of that error.
      this.listener.onEnd(trailers);
      this.#isOver = true;
      return true;
    });
  }

  abort(): void {
    this.#isRefused = true;
  }

  tunnel(head: ResponseHead): Duplex {
    const [up, down] = [new PassThrough(), new PassThrough()];
    const ours = Duplex.from({ readable: up, writable: down });
    const apps = Duplex.from({ readable: down, writable: up });
    this.#tunnel = ours;
    if (this.#isOver) return ours.destroy();
    this.#isOver = true;
    this.listener.onUpgrade(
      head,
      apps.on('error', () => undefined),
    );
    return ours;
  }

  discardBody(): void {
    // `finish` closes it.
  }

  #tell(step: () => boolean): void {
    if (this.#isOver || this.#isRefused) return;
    if (this.#isPaused) return void this.#held.push(step);
    try {
      this.#isPaused = !step();
    } catch (error) {
      this.cancel(error as Error);
    }
  }

  readonly #resume = (): void => {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    for (const step of this.#held.splice(0)) this.#tell(step);
    if (this.#held.length === 0) this.watcher?.onDrain();
  };

  #fail(error: Error): void {
    this.#isOver = true;
    this.#held.length = 0;
    this.listener.onError(error);
  }
}
