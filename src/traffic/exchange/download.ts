import type { Duplex } from 'node:stream';
import { BodyBuffer } from '../../support/body-buffer.js';
import { Watchdog } from '../../support/clock.js';
import { Stall } from '../../support/memory.js';
import type { Caller, CallerWatcher, IncomingRequest } from '../../wire/http/caller.js';
import { NO_FIELDS, safeTrailers, withoutField, type Fields } from '../../wire/http/fields.js';
import { MessageScanner } from '../../wire/http/grpc-messages.js';
import { grpcCodeIn, grpcCodeOfHead } from '../../wire/http/grpc-status.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { badRequest, CUT_FOR_MEMORY, type Refusal } from '../../wire/http/refusal.js';
import { cutShort } from '../../wire/http/refuse.js';
import type { Context, Done, Result } from './context.js';

/** The most that is handed to a client at a time. */
const PIECE_BYTES = 64 * 1024;
/** The largest message that gRPC takes by default, with its prefix. */
const MAX_HELD_BYTES = 4 * 1024 * 1024 + 5;

const UNREAD = badRequest('the client stopped reading the answer', 408);

export interface Pace {
  /** How many of these bytes may go now. If that is not all, `onCredit` is called when more may. */
  take(bytes: number, onCredit: () => void): number;
  stop(): void;
}

interface Options {
  /**
   * Holds back the part of a gRPC answer that is not yet a whole message. If the backend dies there,
   * the client then reads the status that we give, and not a broken message.
   */
  readonly holdsMessages?: boolean;
  readonly pace?: Pace;
}

/**
 * An answer on its way to the client, whoever gives it. It takes chunks of any size, hands them on as
 * fast as the client reads, and keeps the request in flight until the last has gone.
 */
export class Download implements Caller, CallerWatcher {
  readonly request: IncomingRequest;
  watcher: CallerWatcher | undefined;
  hasResponded = false;
  hasData = false;
  hasEnded = false;
  #isAborted = false;
  #isClientFull = false;
  #backlog: BodyBuffer | undefined;
  #messages: MessageScanner | undefined;
  /** How many bytes at the end of the backlog are an incomplete gRPC message, and so are held back. */
  #heldBytes = 0;
  /** Steps to run, in order, once the last byte has gone to the client. */
  #afterLastByte: (() => void)[] | undefined;
  #unread: { readonly watchdog: Watchdog; readonly stall: Stall } | undefined;

  constructor(
    private readonly client: Caller,
    private readonly context: Context,
    private readonly options?: Options,
  ) {
    this.request = client.request;
    client.watcher = this;
  }

  get isBlocked(): boolean {
    return this.#isClientFull || this.#readyBytes > 0;
  }

  // From whoever gives the answer.

  inform(head: ResponseHead): void {
    this.client.inform(head);
  }

  respond(head: ResponseHead): void {
    // Some apps give a 204 a length, which RFC 9110 forbids and strict clients refuse.
    if (head.status === 204)
      head = { ...head, fields: withoutField(head.fields, 'content-length') };
    this.client.respond(head);
    this.hasResponded = true;
    if (this.context.isGrpc) this.context.answeredCode = grpcCodeOfHead(head);
    if (this.options?.holdsMessages && head.status === 200) this.#messages = new MessageScanner();
  }

  tunnel(head: ResponseHead): Duplex {
    const connection = this.client.tunnel(head);
    this.hasResponded = true;
    return connection;
  }

  write(chunk: Buffer): boolean {
    if (this.hasEnded) return true;
    this.hasData = true;
    this.#messages?.scan(chunk);
    const isNext = !this.#backlog?.length && !this.#isClientFull && !this.options?.pace;
    if (isNext && chunk.length <= PIECE_BYTES && !this.#messages?.partialBytes) this.#send(chunk);
    else this.#queue(chunk);
    return !this.isBlocked;
  }

  end(trailers: Fields): void {
    this.#heldBytes = 0;
    this.#finish(() => {
      const { context } = this;
      if (context.isGrpc && !this.#isAborted)
        context.answeredCode = grpcCodeIn(trailers) ?? context.answeredCode ?? 'UNKNOWN';
      this.#stopWaiting();
      this.client.end(safeTrailers(trailers));
    });
  }

  /** Ends it with a refusal, after the whole messages that have come. */
  cutShort(refusal: Refusal): void {
    if (this.#messages) this.#finish(() => cutShort(this.client, refusal));
    else if (this.context.isGrpc) cutShort(this, refusal);
    else this.abort();
  }

  /** The client is aborted first, so that a pending `end` cannot make a truncated response look complete. */
  abort(): void {
    this.hasEnded = this.#isAborted = true;
    this.client.abort();
    this.#drop();
    this.#flush();
  }

  discardBody(): void {
    if (this.#readyBytes > 0) this.#later(() => this.client.discardBody());
    else this.client.discardBody();
  }

  /** The source of the answer has finished. `done` is called once the last byte has gone to the client. */
  close(done: Done, result: Result): void {
    this.watcher = undefined;
    if (this.#readyBytes > 0) return this.#later(() => this.close(done, result));
    this.#drop();
    this.client.watcher = undefined;
    done(result);
  }

  // From the client.

  onDrain(): void {
    if (!this.#isClientFull) return;
    this.#isClientFull = false;
    this.#stopWaiting();
    this.#goOn();
  }

  onHalfClose(): void {
    this.context.guard(() => this.watcher?.onHalfClose?.());
  }

  onLeave(refusal?: Refusal): void {
    this.context.guard(() => {
      if (this.#readyBytes > 0) this.abort();
      this.watcher?.onLeave(refusal);
    });
  }

  // The backlog.

  get #readyBytes(): number {
    return (this.#backlog?.length ?? 0) - this.#heldBytes;
  }

  /** A gRPC message is not held back if it is too large, or if a part of it has already been sent. */
  #queue(chunk: Buffer): void {
    const { memory } = this.context.resources;
    const backlog = (this.#backlog ??= new BodyBuffer(
      this.#messages ? memory.messages : memory.backlogs,
    ));
    backlog.adopt(chunk);
    const { partialBytes = 0, sizeBytes = Infinity } = this.#messages ?? {};
    const mayHold = partialBytes <= backlog.length && sizeBytes <= MAX_HELD_BYTES && backlog.fits();
    this.#heldBytes = mayHold ? partialBytes : 0;
    this.#flush();
  }

  #flush(): void {
    const pace = this.options?.pace;
    while (!this.#isClientFull && this.#readyBytes > 0) {
      const wanted = Math.min(this.#readyBytes, PIECE_BYTES);
      let bytes = pace?.take(wanted, () => this.#goOn()) ?? wanted;
      if (bytes === 0) return;
      for (let piece; bytes > 0 && (piece = this.#backlog?.shift(bytes)); bytes -= piece.length) {
        this.#send(piece);
        // Sending the rest of `bytes` would split the next piece, whose slab could then not be reused.
        if (!pace) break;
      }
    }
    for (let step; this.#readyBytes === 0 && (step = this.#afterLastByte?.shift());) step();
  }

  #goOn(): void {
    this.context.guard(() => {
      this.#flush();
      if (!this.isBlocked) this.watcher?.onDrain();
    });
  }

  #send(piece: Buffer): void {
    if (this.client.write(piece) || this.#isClientFull) return;
    this.#isClientFull = true;
    const { clock, memory, clientIdleMs } = this.context.resources;
    const giveUp = (refusal: Refusal) => (): void =>
      this.context.guard(() => {
        this.abort();
        this.watcher?.onLeave(refusal);
      });
    this.#unread ??= {
      watchdog: new Watchdog(clock, giveUp(UNREAD)),
      stall: new Stall(memory, giveUp(CUT_FOR_MEMORY)),
    };
    this.#unread.watchdog.expectWithin(clientIdleMs);
    this.#unread.stall.begin();
  }

  #finish(end: () => void): void {
    if (this.hasEnded) return;
    this.hasEnded = true;
    if (this.#readyBytes === 0) return end();
    this.#later(end);
    this.#flush();
  }

  #later(step: () => void): void {
    (this.#afterLastByte ??= []).push(step);
  }

  #stopWaiting(): void {
    this.#unread?.watchdog.stop();
    this.#unread?.stall.end();
  }

  #drop(): void {
    this.#heldBytes = 0;
    this.#backlog?.clear();
    this.#stopWaiting();
    this.options?.pace?.stop();
  }
}

/** Gives an answer of Plimsoll's own. The body is not copied, so it must never change. */
export function answer(
  client: Caller,
  context: Context,
  done: Done,
  head: ResponseHead,
  body?: Buffer,
): void {
  const download = new Download(client, context);
  download.respond(head);
  if (body?.length && client.request.method !== 'HEAD') download.write(body);
  download.end(NO_FIELDS);
  download.discardBody();
  download.close(done, { status: head.status, tries: 0, refusal: head.refusal });
}
