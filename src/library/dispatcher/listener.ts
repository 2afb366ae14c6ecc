// undici has two kinds of handler. Node's own fetch and `request` use the older, and interceptors the newer.
import { STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import { forEachField, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';

type Headers = Record<string, string | string[]>;

interface Controls {
  readonly abort: (error?: Error) => void;
  readonly resume: () => void;
}

/** One interface over both kinds of handler. */
export interface CallListener {
  onStart(controls: Controls): void;
  onChunkSent?(chunk: Buffer): void;
  onSent?(): void;
  /** False asks for a pause, as it does from `onData`. */
  onHead(head: ResponseHead): boolean;
  onData(chunk: Buffer): boolean;
  onEnd(trailers: Fields): void;
  onUpgrade(head: ResponseHead, socket: Duplex): void;
  onError(error: Error): void;
}

interface LegacyHandler {
  onConnect?(abort: Controls['abort']): void;
  onBodySent?(chunk: Buffer): void;
  onRequestSent?(): void;
  onResponseStarted?(): void;
  onHeaders?(
    status: number,
    headers: Buffer[],
    resume: () => void,
    text: string,
  ): boolean | undefined;
  onData?(chunk: Buffer): boolean | undefined;
  onComplete?(trailers: Buffer[]): void;
  onUpgrade?(status: number, headers: Buffer[], socket: Duplex): void;
  onError?(error: Error): void;
}

interface ControllerHandler {
  onRequestStart?(controller: Controller, context: object): void;
  onResponseStart?(controller: Controller, status: number, headers: Headers, text: string): void;
  onResponseData?(controller: Controller, chunk: Buffer): void;
  onResponseEnd?(controller: Controller, trailers: Headers): void;
  onRequestUpgrade?(controller: Controller, status: number, headers: Headers, socket: Duplex): void;
  onResponseError?(controller: Controller, error: Error): void;
}

export type AnyHandler = object;

export function listenerOf(handler: AnyHandler): CallListener {
  return 'onRequestStart' in handler
    ? new Controller(handler as ControllerHandler)
    : new LegacyAdapter(handler);
}

/**
 * Wraps a handler for another dispatcher, whose undici may know only the older kind, as Node 20's
 * does.
 */
export function asLegacyHandler(handler: AnyHandler): AnyHandler {
  if (!('onRequestStart' in handler) || 'onConnect' in handler) return handler;
  const listener = listenerOf(handler);
  const fieldsOf = (raw: Buffer[] | null): Fields => raw?.map((it) => it.toString('latin1')) ?? [];
  let resume = (): void => undefined;
  return {
    onConnect: (abort) => listener.onStart({ abort, resume: () => resume() }),
    onHeaders(status, headers, onResume, reason) {
      resume = onResume;
      return listener.onHead({ status, reason, fields: fieldsOf(headers) });
    },
    onData: (chunk) => listener.onData(chunk),
    onComplete: (trailers) => listener.onEnd(fieldsOf(trailers)),
    onUpgrade: (status, headers, socket) =>
      listener.onUpgrade({ status, fields: fieldsOf(headers) }, socket),
    onError: (error) => listener.onError(error),
  } satisfies LegacyHandler;
}

class LegacyAdapter implements CallListener {
  #resume: () => void = () => undefined;

  constructor(private readonly handler: LegacyHandler) {}

  onStart({ abort, resume }: Controls): void {
    this.#resume = resume;
    this.handler.onConnect?.(abort);
  }

  onChunkSent(chunk: Buffer): void {
    this.handler.onBodySent?.(chunk);
  }

  onSent(): void {
    this.handler.onRequestSent?.();
  }

  onHead(head: ResponseHead): boolean {
    this.handler.onResponseStarted?.();
    return (
      this.handler.onHeaders?.(head.status, bytesOf(head.fields), this.#resume, textOf(head)) !==
      false
    );
  }

  onData(chunk: Buffer): boolean {
    return this.handler.onData?.(chunk) !== false;
  }

  onEnd(trailers: Fields): void {
    this.handler.onComplete?.(bytesOf(trailers));
  }

  onUpgrade({ status, fields }: ResponseHead, socket: Duplex): void {
    this.handler.onUpgrade?.(status, bytesOf(fields), socket);
  }

  onError(error: Error): void {
    this.handler.onError?.(error);
  }
}

/** Adapts the newer kind of handler. It is also the controller that such a handler is given. */
class Controller implements CallListener {
  aborted = false;
  paused = false;
  reason: Error | null = null;
  rawHeaders: Buffer[] | null = null;
  rawTrailers: Buffer[] | null = null;
  #controls: Controls | undefined;

  constructor(private readonly handler: ControllerHandler) {}

  abort(reason: Error): void {
    [this.aborted, this.reason] = [true, reason];
    this.#controls?.abort(reason);
  }

  pause(): void {
    this.paused = true;
  }

  resume(): void {
    this.paused = false;
    this.#controls?.resume();
  }

  onStart(controls: Controls): void {
    this.#controls = controls;
    this.handler.onRequestStart?.(this, {});
  }

  onHead(head: ResponseHead): boolean {
    this.rawHeaders = bytesOf(head.fields);
    this.handler.onResponseStart?.(this, head.status, headersOf(head.fields), textOf(head));
    return !this.paused;
  }

  onData(chunk: Buffer): boolean {
    this.handler.onResponseData?.(this, chunk);
    return !this.paused;
  }

  onEnd(trailers: Fields): void {
    this.rawTrailers = bytesOf(trailers);
    this.handler.onResponseEnd?.(this, headersOf(trailers));
  }

  onUpgrade({ status, fields }: ResponseHead, socket: Duplex): void {
    this.rawHeaders = bytesOf(fields);
    this.handler.onRequestUpgrade?.(this, status, headersOf(fields), socket);
  }

  onError(error: Error): void {
    this.handler.onResponseError?.(this, error);
  }
}

export function textOf({ status, reason }: ResponseHead): string {
  return reason ?? STATUS_CODES[status] ?? '';
}

export function bytesOf(fields: Fields): Buffer[] {
  return fields.map((text) => Buffer.from(text, 'latin1'));
}

function headersOf(fields: Fields): Headers {
  const headers = Object.create(null) as Headers;
  forEachField(fields, (name, value) => {
    const earlier = headers[name.toLowerCase()];
    headers[name.toLowerCase()] = earlier === undefined ? value : [earlier, value].flat();
  });
  return headers;
}
