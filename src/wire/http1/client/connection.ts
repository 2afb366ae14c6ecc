import type { Socket } from 'node:net';
import { unpinned } from '../../../support/body-buffer.js';
import { Watchdog } from '../../../support/clock.js';
import { copyOf, READ_BUFFER, SHORT_SLAB_BYTES } from '../../../support/slabs.js';
import { countRead } from '../../../support/v8.js';
import { fieldValue, type Fields } from '../../http/fields.js';
import type { Link } from '../../http/transport.js';
import type { Address } from '../../net/address.js';
import { BadAnswer, connectFailure, exchangeFailure, Failure } from '../../net/failure.js';
import { MTLS_REFUSAL_HINT, onNotice } from '../../net/identity.js';
import { keepReadingAfterReset, wasReset } from '../../net/reset.js';
import { Malformed } from '../../http/grammar.js';
import { answersTo, type AnswerHead } from '../codec/head.js';
import { Parser, type MessageEvents } from '../codec/parser.js';
import { Output } from '../output.js';
import type { CallConnection, Http1Call } from './call.js';
import { withSafetyMargin, keepAliveTimeoutMs } from './idle-limit.js';

const SHORT_READ = READ_BUFFER.subarray(0, SHORT_SLAB_BYTES);

export interface ConnectionOwner {
  readonly address: Address;
  readonly link: Link;
  release(connection: Http1ClientConnection): void;
  /** `closedAfterMs` is set if the backend closed the connection, and is how long it had been idle. */
  remove(connection: Http1ClientConnection, closedAfterMs?: number): void;
}

/** How much of the current call's response has arrived. */
type ResponseState = 'none' | 'begun' | 'switched' | 'whole';

/** One connection to a backend, which carries one call at a time. */
export class Http1ClientConnection implements MessageEvents<AnswerHead>, CallConnection {
  /** When the connection last became idle and reusable; NaN if it did not. */
  idleSinceMs = NaN;
  #dialling: AbortController | undefined;
  #socket: Socket | undefined;
  #output: Output | undefined;
  #call: Http1Call | undefined;
  #head: AnswerHead | undefined;
  #response: ResponseState = 'none';
  #isReusable = false;
  /** It closes after the present call. */
  #isRetired = false;
  #isPaused = false;
  #isClosed = false;
  #hasUploaded = false;
  #writesBeforeCall = 0;
  /** The last read filled a short buffer, and the client took it without back-pressure. */
  #isBulkTransfer = false;
  readonly #watchdog: Watchdog;
  readonly #parser = new Parser(
    answersTo(() => this.#call?.request.method ?? ''),
    this,
  );

  constructor(private readonly owner: ConnectionOwner) {
    this.#watchdog = new Watchdog(owner.link.dialer.clock, () => this.#call ?? this.close());
  }

  dispatch(call: Http1Call): void {
    this.#call = call;
    this.#response = 'none';
    call.connection = this;
    if (!this.#socket || !this.#output) return this.#dial(call);
    if (call.request.body && !this.#hasUploaded) {
      this.#hasUploaded = true;
      keepReadingAfterReset(this.#socket);
    }
    this.#writesBeforeCall = this.#output.writes;
    call.start(this.#output);
  }

  resume(): void {
    if (!this.#isPaused) return;
    this.#isPaused = false;
    this.#socket?.resume();
  }

  onSent(): void {
    if (this.#response === 'whole') this.#finishCall();
  }

  fail(failure: Failure): void {
    const receiver = this.#call?.receiver;
    this.#releaseSocket()?.destroy();
    if (this.#response === 'whole') receiver?.onUploadRefused();
    else receiver?.onFailure(failure);
  }

  close(): void {
    if (this.#call?.receiver) this.#onLost(new Error('closed'));
    else this.#releaseSocket()?.destroy();
  }

  // What the parser finds.

  onHead(head: AnswerHead): void {
    const call = this.#call;
    if (head.status === 101) {
      if (call?.request.upgrade === undefined || fieldValue(head.fields, 'upgrade') === undefined)
        throw new Malformed('the status 101 is out of place');
      this.#response = 'switched';
    }
    this.#head = head;
    if (head.status >= 200) call?.receiver?.onHead(head);
    else if (head.status !== 101) call?.receiver?.onInterim(head);
  }

  onData(chunk: Buffer): void {
    if (this.#call?.receiver?.onData(ownCopyOf(chunk)) !== false || this.#isPaused) return;
    this.#isPaused = true;
    this.#isBulkTransfer = false;
    this.#socket?.pause();
  }

  onEnd(trailers: Fields, hasMoreBytes: boolean): void {
    const [call, head] = [this.#call, this.#head];
    if (!call || !head || head.status < 200) return;
    this.#response = 'whole';
    // Extra bytes after the response would be mistaken for the next response.
    this.#isReusable = head.persistent && !hasMoreBytes && !this.#parser.hasRepaired;
    this.resume();
    if (call.sent) this.#finishCall();
    call.receiver?.onEnd(trailers);
  }

  // The socket.

  #dial(call: Http1Call): void {
    const { address, link } = this.owner;
    const { signal } = (this.#dialling = new AbortController());
    const onread = {
      buffer: () => (this.#readsShort ? SHORT_READ : READ_BUFFER),
      callback: (size: number) => {
        this.#isBulkTransfer = size >= SHORT_READ.length;
        return this.#read(READ_BUFFER, size);
      },
    };
    link.dialer.dial(address, signal, { alpn: 'http/1.1', onread }).then(
      (socket) => {
        if (signal.aborted) return void socket.destroy();
        this.#dialling = undefined;
        this.#socket = socket;
        this.#output = new Output(socket);
        socket.on('end', this.#onFin).on('error', this.#onLost).on('close', this.#onLost);
        socket.on('drain', () => this.#call?.request.body?.resume());
        if (link.dialer.secure) socket.on('data', this.#onDecrypted);
        if (link.dialer.isMutual) onNotice(socket, () => this.#retire());
        this.dispatch(call);
      },
      (error: unknown) => this.fail(connectFailure(error)),
    );
  }

  /** A stalled client pins one read buffer. So with many requests in flight, only bulk transfers get long reads. */
  get #readsShort(): boolean {
    const { memory } = this.owner.link;
    if (!memory?.isCrowded) return false;
    return memory.isThrottling || !this.#isBulkTransfer;
  }

  readonly #onDecrypted = (bytes: Buffer): void => {
    countRead(bytes.length);
    this.#read(bytes, bytes.length);
  };

  /** Returns whether to keep reading. */
  #read(bytes: Buffer, size: number): boolean {
    this.owner.link.memory?.expect(size);
    // After a 101, the tunnel reads the socket as an ordinary stream.
    if (this.#response === 'switched')
      return this.#socket?.push(unpinned(ownCopyOf(bytes.subarray(0, size)))) ?? false;
    if (this.#response === 'whole' || (this.#isUnsent && this.idleSinceMs >= 0))
      return this.#onUnsolicited();
    if (!this.#socket) this.fail(protocolError('it came before the request'));
    this.#response = 'begun';
    try {
      for (let at = 0; at < size && this.#isReading();) {
        at = this.#parser.step(bytes, at, size);
        if (this.#head?.status === 101) return this.#switch(this.#head, bytes.subarray(at, size));
      }
    } catch (error) {
      if (!(error instanceof Malformed)) throw error;
      this.fail(protocolError(error.message, this.#parser.isPastStartLine));
    }
    return !this.#isPaused;
  }

  /** No byte of the current call has been written. */
  get #isUnsent(): boolean {
    return this.#response === 'none' && (this.#output?.writes ?? 0) === this.#writesBeforeCall;
  }

  #isReading(): boolean {
    return this.#response === 'begun' && !this.#isClosed;
  }

  /** Handles bytes that answer no request, such as the 408 with which some servers close an idle connection. */
  #onUnsolicited(): boolean {
    this.#isReusable = false;
    if (!this.#call || this.#isUnsent) this.#onLost(new Error('closed'));
    return true;
  }

  #switch(head: AnswerHead, early: Buffer): boolean {
    const receiver = this.#call?.receiver;
    const socket = this.#releaseSocket()?.off('data', this.#onDecrypted).pause();
    if (early.length > 0) socket?.unshift(ownCopyOf(early));
    if (socket) receiver?.onTunnel(head, socket);
    return true;
  }

  readonly #onFin = (): void => {
    if (this.#socket && this.#response === 'begun' && !wasReset(this.#socket))
      this.#parser.finish();
    this.#onLost(new Error('closed'));
  };

  readonly #onLost = (error: unknown): void => {
    if (this.#isClosed) return;
    const idleMs = this.owner.link.dialer.clock.now() - this.idleSinceMs;
    const isStale = this.#response === 'none' && idleMs >= 0;
    if (isStale || (!this.#call && idleMs >= 0)) this.owner.remove(this, idleMs);
    const reach = !isStale ? 'sent' : this.#isUnsent ? 'unprocessed' : 'stale';
    const failure = exchangeFailure(error, reach, this.#response === 'begun');
    // With TLS 1.3, the server verifies our certificate only after the handshake has completed on our side.
    if (this.owner.link.dialer.isMutual && this.#response === 'none' && !isStale)
      failure.message += MTLS_REFUSAL_HINT;
    this.fail(failure);
  };

  // Between calls.

  #finishCall(): void {
    const { keepAliveMs, dialer } = this.owner.link;
    const keepAlive = this.#head && fieldValue(this.#head.fields, 'keep-alive');
    const limitMs = keepAlive
      ? Math.min(keepAliveMs, withSafetyMargin(keepAliveTimeoutMs(keepAlive)))
      : keepAliveMs;
    this.#output?.flush();
    const isKept = this.#isReusable && !this.#isRetired && limitMs > 0;
    // TLS confirms a write only in a later event loop turn, but a response proves that the head was sent.
    const isWritten = !this.#call?.request.body || this.#output?.isEmpty;
    this.#detach();
    this.idleSinceMs = isKept ? dialer.clock.now() : NaN;
    this.#watchdog.expectWithin(isKept ? limitMs : keepAliveMs);
    // What is left of an upload that was answered early still has to go out.
    if (!isKept) this.#socket?.destroySoon();
    else if (isWritten) this.owner.release(this);
    else this.#output?.whenEmpty(() => this.#isClosed || this.owner.release(this));
  }

  #retire(): void {
    this.#isRetired = true;
    if (this.#call) return;
    if (this.#output?.isEmpty === false) this.#output.whenEmpty(() => this.#call ?? this.close());
    else this.close();
  }

  #detach(): void {
    if (this.#call) this.#call.connection = undefined;
    this.#call = this.#head = undefined;
  }

  /** Marks the connection closed and returns the socket for the caller to dispose of. Later calls return undefined. */
  #releaseSocket(): Socket | undefined {
    if (this.#isClosed) return undefined;
    this.#isClosed = true;
    this.#detach();
    this.#dialling?.abort();
    this.#watchdog.stop();
    this.owner.remove(this);
    return this.#socket;
  }
}

function ownCopyOf(view: Buffer): Buffer {
  return view.buffer === READ_BUFFER.buffer ? copyOf(view) : view;
}

/** A reply that does not even start as HTTP comes from the wrong server, so another backend may do better. */
function protocolError(reason: string, beganAsHttp = false): Failure {
  const message = `the answer is not valid HTTP: ${reason}`;
  return beganAsHttp ? new BadAnswer(message) : new Failure('http_protocol_error', 'sent', message);
}
