import { Duplex, PassThrough } from 'node:stream';
import type * as Undici from 'undici';
import { Watchdog, type Clock } from '../../support/clock.js';
import type { Result } from '../../traffic/exchange/context.js';
import type { Caller, CallerWatcher } from '../../wire/http/caller.js';
import type { Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { published } from './diagnostics.js';
import type { Listener } from './listener.js';
import { addField, requestOf, type Progress } from './request.js';

/** One request of the app, as the client of an exchange. What a sidecar would answer itself is an error here. */
export class DispatchedCall implements Caller, Progress {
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
  /** For the request's own `headersTimeout` and `bodyTimeout`. */
  readonly #silence: Watchdog | undefined;
  readonly #listener: Listener;

  constructor(
    private readonly options: Undici.Dispatcher.DispatchOptions,
    host: string,
    secure: boolean,
    listener: Listener,
    private readonly undici: typeof Undici,
    clock: Clock,
  ) {
    const { method, target, fields } = (this.request = requestOf(
      options,
      host,
      secure,
      this,
      undici,
    ));
    this.#listener = published(listener, {
      origin: `${secure ? 'https' : 'http'}://${host}`,
      method,
      path: target,
      headers: fields,
      addHeader: (name, value) => addField(fields, name, value, undici),
    });
    const { HeadersTimeoutError, BodyTimeoutError } = undici.errors;
    const expire = (): void =>
      this.cancel(this.hasResponded ? new BodyTimeoutError() : new HeadersTimeoutError());
    if ([options.headersTimeout, options.bodyTimeout].some(Boolean))
      this.#silence = new Watchdog(clock, expire);
  }

  /** False if it has been aborted already. */
  begin(): boolean {
    this.#attempt(() => this.#listener.onStart({ abort: this.cancel, resume: this.#resume }));
    if (!this.request.body) this.onSent();
    if (this.#isOver) this.request.body?.close();
    return !this.#isOver;
  }

  onChunkSent(chunk: Buffer): void {
    this.#attempt(() => this.#listener.onChunkSent?.(chunk));
  }

  onSent(): void {
    this.#attempt(() => this.#listener.onSent?.());
    this.#expectMore();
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

  inform(head: ResponseHead): void {
    this.#attempt(() => this.#listener.onHead(head));
  }

  respond(head: ResponseHead): void {
    this.hasResponded = true;
    if (head.refusal) this.#isRefused = true;
    else this.#tell(() => this.#listener.onHead(head));
  }

  write(chunk: Buffer): boolean {
    this.#tell(() => this.#listener.onData(chunk));
    return !this.#isPaused;
  }

  end(trailers: Fields): void {
    this.#tell(() => {
      // undici's retry asks for another try by throwing here, and must then be told of that error.
      this.#listener.onEnd(trailers);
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
    this.#expectMore();
    this.#listener.onUpgrade(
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
    this.#attempt(() => (this.#isPaused = !step()));
    this.#expectMore();
  }

  /** What the listener throws is its request's error. */
  #attempt(step: () => void): void {
    try {
      if (!this.#isOver) step();
    } catch (error) {
      this.cancel(error as Error);
    }
  }

  /** While the app is not reading, the silence is its own. */
  #expectMore(): void {
    const limitMs = this.hasResponded ? this.options.bodyTimeout : this.options.headersTimeout;
    if (limitMs && !this.#isOver && !this.#isPaused) this.#silence?.expectWithin(limitMs);
    else this.#silence?.stop();
  }

  readonly #resume = (): void => {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#expectMore();
    for (const step of this.#held.splice(0)) this.#tell(step);
    if (this.#held.length === 0) this.watcher?.onDrain();
  };

  #fail(error: Error): void {
    this.#isOver = true;
    this.#held.length = 0;
    this.#expectMore();
    this.#listener.onError(error);
  }
}
