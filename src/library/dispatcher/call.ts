import { Duplex, PassThrough } from 'node:stream';
import type * as Undici from 'undici';
import { Watchdog, type Clock } from '../../support/clock.js';
import type { Result } from '../../traffic/exchange/context.js';
import type { Caller, CallerWatcher } from '../../wire/http/caller.js';
import type { Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { published } from './diagnostics.js';
import type { CallListener } from './listener.js';
import { addField, requestOf, type UploadProgress } from './request.js';

/**
 * One undici request, as the `Caller` of an exchange. Where a sidecar would send its own error
 * response, this raises an error.
 */
export class DispatchedCall implements Caller, UploadProgress {
  readonly request: ReturnType<typeof requestOf>;
  watcher: CallerWatcher | undefined;
  hasResponded = false;
  /** The listener has had its last call. */
  #isOver = false;
  #isRefused = false;
  #isPaused = false;
  /** Callbacks held back while the listener is paused: at most what one socket read brought. */
  readonly #held: (() => boolean)[] = [];
  #tunnel: Duplex | undefined;
  /** For the request's own `headersTimeout` and `bodyTimeout`. */
  readonly #timeout: Watchdog | undefined;
  readonly #listener: CallListener;

  constructor(
    private readonly options: Undici.Dispatcher.DispatchOptions,
    host: string,
    secure: boolean,
    listener: CallListener,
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
      this.#timeout = new Watchdog(clock, expire);
  }

  /** False if it has been aborted already. */
  begin(): boolean {
    this.#guard(() => this.#listener.onStart({ abort: this.cancel, resume: this.#resume }));
    if (!this.request.body) this.onSent();
    if (this.#isOver) this.request.body?.close();
    return !this.#isOver;
  }

  onChunkSent(chunk: Buffer): void {
    this.#guard(() => this.#listener.onChunkSent?.(chunk));
  }

  onSent(): void {
    this.#guard(() => this.#listener.onSent?.());
    this.#restartTimeout();
  }

  readonly cancel = (error: Error = new this.undici.errors.RequestAbortedError()): void => {
    this.#tunnel?.destroy();
    if (this.#isOver) return;
    this.#fail(error);
    // Deferred, since the exchange may be on the stack.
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
    this.#guard(() => this.#listener.onHead(head));
  }

  respond(head: ResponseHead): void {
    this.hasResponded = true;
    if (head.refusal) this.#isRefused = true;
    else this.#deliver(() => this.#listener.onHead(head));
  }

  write(chunk: Buffer): boolean {
    this.#deliver(() => this.#listener.onData(chunk));
    return !this.#isPaused;
  }

  end(trailers: Fields): void {
    this.#deliver(() => {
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
    this.#restartTimeout();
    this.#listener.onUpgrade(
      head,
      apps.on('error', () => undefined),
    );
    return ours;
  }

  discardBody(): void {
    // `finish` closes it.
  }

  #deliver(step: () => boolean): void {
    if (this.#isOver || this.#isRefused) return;
    if (this.#isPaused) return void this.#held.push(step);
    this.#guard(() => (this.#isPaused = !step()));
    this.#restartTimeout();
  }

  /** Calls the listener. Anything that it throws fails the request. */
  #guard(step: () => void): void {
    try {
      if (!this.#isOver) step();
    } catch (error) {
      this.cancel(error as Error);
    }
  }

  /** Restarts the headers or body time-out. It does not run while the app applies back-pressure. */
  #restartTimeout(): void {
    const limitMs = this.hasResponded ? this.options.bodyTimeout : this.options.headersTimeout;
    if (limitMs && !this.#isOver && !this.#isPaused) this.#timeout?.expectWithin(limitMs);
    else this.#timeout?.stop();
  }

  readonly #resume = (): void => {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#restartTimeout();
    for (const step of this.#held.splice(0)) this.#deliver(step);
    if (this.#held.length === 0) this.watcher?.onDrain();
  };

  #fail(error: Error): void {
    this.#isOver = true;
    this.#held.length = 0;
    this.#restartTimeout();
    this.#listener.onError(error);
  }
}
