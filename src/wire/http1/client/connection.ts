import type { Socket } from 'node:net';
import { unpinned } from '../../../support/body-buffer.js';
import { Watchdog } from '../../../support/clock.js';
import { copyOf, READ_BUFFER, SHORT_SLAB_BYTES } from '../../../support/slabs.js';
import { countRead } from '../../../support/v8.js';
import { fieldValue, type Fields } from '../../http/fields.js';
import type { Link } from '../../http/transport.js';
import type { Address } from '../../net/address.js';
import { BadAnswer, connectFailure, exchangeFailure, Failure } from '../../net/failure.js';
import { MAY_DISTRUST, onNotice } from '../../net/identity.js';
import { keepReadingAfterReset, wasReset } from '../../net/reset.js';
import { Malformed } from '../../http/grammar.js';
import { answersTo, type AnswerHead } from '../codec/head.js';
import { Parser, type MessageEvents } from '../codec/parser.js';
import { Output } from '../output.js';
import type { Carrier, Http1Call } from './call.js';
import { aheadOf, promisedMs } from './idle-limit.js';

const SHORT_READ = READ_BUFFER.subarray(0, SHORT_SLAB_BYTES);

export interface Pool {
  readonly address: Address;
  readonly link: Link;
  release(connection: Http1Connection): void;
  /** `closedAfterMs`: the backend closed it when it had been idle for so long. */
  remove(connection: Http1Connection, closedAfterMs?: number): void;
}

/** How far the answer to the present call has come. */
type Answer = 'none' | 'begun' | 'switched' | 'whole';

/** One connection to a backend, which carries one call at a time. */
export class Http1Connection implements MessageEvents<AnswerHead>, Carrier {
  /** When it was last put aside for another call; NaN if it was not. */
  idleSinceMs = NaN;
  #dialling: AbortController | undefined;
  #socket: Socket | undefined;
  #output: Output | undefined;
  #call: Http1Call | undefined;
  #head: AnswerHead | undefined;
  #answer: Answer = 'none';
  #isReusable = false;
  /** It closes after the present call. */
  #isRetired = false;
  #isPaused = false;
  #isClosed = false;
  #hasUploaded = false;
  #writesBeforeCall = 0;
  /** The last read filled a short buffer, and the client took it at once. */
  #isInFullFlow = false;
  readonly #watchdog: Watchdog;
  readonly #parser = new Parser(
    answersTo(() => this.#call?.request.method ?? ''),
    this,
  );

  constructor(private readonly pool: Pool) {
    this.#watchdog = new Watchdog(pool.link.dialer.clock, () => this.#call ?? this.close());
  }

  carry(call: Http1Call): void {
    this.#call = call;
    this.#answer = 'none';
    call.carrier = this;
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
    if (this.#answer === 'whole') this.#finishCall();
  }

  fail(failure: Failure): void {
    const receiver = this.#call?.receiver;
    this.#letGo()?.destroy();
    if (this.#answer === 'whole') receiver?.onUploadRefused();
    else receiver?.onFailure(failure);
  }

  close(): void {
    if (this.#call?.receiver) this.#onLost(new Error('closed'));
    else this.#letGo()?.destroy();
  }

  // What the parser finds.

  onHead(head: AnswerHead): void {
    const call = this.#call;
    if (head.status === 101) {
      if (call?.request.upgrade === undefined || fieldValue(head.fields, 'upgrade') === undefined)
        throw new Malformed('the status 101 is out of place');
      this.#answer = 'switched';
    }
    this.#head = head;
    if (head.status >= 200) call?.receiver?.onHead(head);
    else if (head.status !== 101) call?.receiver?.onInterim(head);
  }

  onData(chunk: Buffer): void {
    if (this.#call?.receiver?.onData(ownCopyOf(chunk)) !== false || this.#isPaused) return;
    this.#isPaused = true;
    this.#isInFullFlow = false;
    this.#socket?.pause();
  }

  onEnd(trailers: Fields, isFollowed: boolean): void {
    const [call, head] = [this.#call, this.#head];
    if (!call || !head || head.status < 200) return;
    this.#answer = 'whole';
    // Bytes that nobody asked for would be taken for the next answer.
    this.#isReusable = head.persistent && !isFollowed && !this.#parser.hasMended;
    this.resume();
    if (call.sent) this.#finishCall();
    call.receiver?.onEnd(trailers);
  }

  // The socket.

  #dial(call: Http1Call): void {
    const { address, link } = this.pool;
    const { signal } = (this.#dialling = new AbortController());
    const onread = {
      buffer: () => (this.#readsShort ? SHORT_READ : READ_BUFFER),
      callback: (size: number) => {
        this.#isInFullFlow = size >= SHORT_READ.length;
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
        this.carry(call);
      },
      (error: unknown) => this.fail(connectFailure(error)),
    );
  }

  /** A client that stalls is left holding one read. Among many requests, only an answer in full flow gets long ones. */
  get #readsShort(): boolean {
    const { memory } = this.pool.link;
    if (!memory?.isCrowded) return false;
    return memory.isThrottling || !this.#isInFullFlow;
  }

  readonly #onDecrypted = (bytes: Buffer): void => {
    countRead(bytes.length);
    this.#read(bytes, bytes.length);
  };

  /** Gives whether to read on. */
  #read(bytes: Buffer, size: number): boolean {
    this.pool.link.memory?.expect(size);
    // The socket of a tunnel is read as the stream that it is.
    if (this.#answer === 'switched')
      return this.#socket?.push(unpinned(ownCopyOf(bytes.subarray(0, size)))) ?? false;
    if (this.#answer === 'whole' || (this.#isUnsent && this.idleSinceMs >= 0))
      return this.#onUnasked();
    if (!this.#socket) this.fail(protocolError('it came before the request'));
    this.#answer = 'begun';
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

  /** No byte of the present call has gone out. */
  get #isUnsent(): boolean {
    return this.#answer === 'none' && (this.#output?.writes ?? 0) === this.#writesBeforeCall;
  }

  #isReading(): boolean {
    return this.#answer === 'begun' && !this.#isClosed;
  }

  /** Such as the 408 with which some servers close an idle connection. */
  #onUnasked(): boolean {
    this.#isReusable = false;
    if (!this.#call || this.#isUnsent) this.#onLost(new Error('closed'));
    return true;
  }

  #switch(head: AnswerHead, early: Buffer): boolean {
    const receiver = this.#call?.receiver;
    const socket = this.#letGo()?.off('data', this.#onDecrypted).pause();
    if (early.length > 0) socket?.unshift(ownCopyOf(early));
    if (socket) receiver?.onTunnel(head, socket);
    return true;
  }

  readonly #onFin = (): void => {
    if (this.#socket && this.#answer === 'begun' && !wasReset(this.#socket)) this.#parser.finish();
    this.#onLost(new Error('closed'));
  };

  readonly #onLost = (error: unknown): void => {
    if (this.#isClosed) return;
    const idleMs = this.pool.link.dialer.clock.now() - this.idleSinceMs;
    const isStale = this.#answer === 'none' && idleMs >= 0;
    if (isStale || (!this.#call && idleMs >= 0)) this.pool.remove(this, idleMs);
    const reach = !isStale ? 'sent' : this.#isUnsent ? 'unprocessed' : 'stale';
    const failure = exchangeFailure(error, reach, this.#answer === 'begun');
    // With TLS 1.3, a server judges our certificate only after the handshake has ended for us.
    if (this.pool.link.dialer.isMutual && this.#answer === 'none' && !isStale)
      failure.message += MAY_DISTRUST;
    this.fail(failure);
  };

  // Between calls.

  #finishCall(): void {
    const { keepAliveMs, dialer } = this.pool.link;
    const promise = this.#head && fieldValue(this.#head.fields, 'keep-alive');
    const limitMs = promise ? Math.min(keepAliveMs, aheadOf(promisedMs(promise))) : keepAliveMs;
    this.#output?.flush();
    const isKept = this.#isReusable && !this.#isRetired && limitMs > 0;
    // TLS tells of a write only in a later turn, but an answer shows that the head has gone out.
    const isWritten = !this.#call?.request.body || this.#output?.isEmpty;
    this.#detach();
    this.idleSinceMs = isKept ? dialer.clock.now() : NaN;
    this.#watchdog.expectWithin(isKept ? limitMs : keepAliveMs);
    // What is left of an upload that was answered early still has to go out.
    if (!isKept) this.#socket?.destroySoon();
    else if (isWritten) this.pool.release(this);
    else this.#output?.whenEmpty(() => this.#isClosed || this.pool.release(this));
  }

  #retire(): void {
    this.#isRetired = true;
    if (this.#call) return;
    if (this.#output?.isEmpty === false) this.#output.whenEmpty(() => this.#call ?? this.close());
    else this.close();
  }

  #detach(): void {
    if (this.#call) this.#call.carrier = undefined;
    this.#call = this.#head = undefined;
  }

  /** Gives the socket to whoever will close it, the first time only. */
  #letGo(): Socket | undefined {
    if (this.#isClosed) return undefined;
    this.#isClosed = true;
    this.#detach();
    this.#dialling?.abort();
    this.#watchdog.stop();
    this.pool.remove(this);
    return this.#socket;
  }
}

function ownCopyOf(view: Buffer): Buffer {
  return view.buffer === READ_BUFFER.buffer ? copyOf(view) : view;
}

/** What does not even begin as HTTP comes from the wrong server, so another backend may do better. */
function protocolError(reason: string, beganAsHttp = false): Failure {
  const message = `the answer is not valid HTTP: ${reason}`;
  return beganAsHttp ? new BadAnswer(message) : new Failure('http_protocol_error', 'sent', message);
}
