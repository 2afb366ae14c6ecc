import type { Socket } from 'node:net';
import { Watchdog } from '../../../support/clock.js';
import { Memory } from '../../../support/memory.js';
import { copyOf, READ_BUFFER } from '../../../support/slabs.js';
import type { Fields } from '../../http/fields.js';
import type { Link } from '../../http/transport.js';
import type { Address } from '../../net/address.js';
import { connectFailure, Failure } from '../../net/failure.js';
import { MTLS_REFUSAL_HINT, onNotice } from '../../net/identity.js';
import { TokenBucket } from '../bounds.js';
import { responseIn } from '../codec/head.js';
import type { Entry } from '../codec/hpack.js';
import { CODE, PREFACE, SETTING } from '../codec/protocol.js';
import { protocolError } from '../codec/reader.js';
import { MAX_STREAMS, Session } from '../session.js';
import { Stream } from '../stream.js';
import { Http2Call } from './call.js';
import { Liveness, type ProbeTarget } from './liveness.js';

/** Stream ids end at 2^31. A connection retires while they are still small integers to V8. */
const LAST_STREAM_ID = 2 ** 30 - 1;
/**
 * As its defence against rapid resets, nghttp2 closes a connection after this many, failing every call
 * on it. Ordinary cancellations can reach that, so we keep the same count and retire the connection a
 * margin earlier.
 */
const RESETS = { burst: 1000, perSecond: 33, margin: 250 };

const NOT_HTTP2 = ['http_protocol_error', 'unconnected', 'it does not speak HTTP/2'] as const;

/** The backend has answered the handshake, and not in HTTP/2. */
export class NotHttp2 extends Failure {
  constructor() {
    super(...NOT_HTTP2);
  }
}

function closedAtOnce(isMutual: boolean): Failure {
  if (!isMutual) return new Failure(...NOT_HTTP2);
  return new Failure(
    'connection_terminated',
    'unconnected',
    `connection closed${MTLS_REFUSAL_HINT}`,
  );
}

/** An HTTP/2 connection to a backend. */
export class ClientSession extends Session implements ProbeTarget {
  hasAnswered = false;
  /** Another connection to its backend was made while it was silent. */
  isSuperseded = false;
  onSilent: () => void = () => undefined;
  onClosed: () => void = () => undefined;
  readonly liveness: Liveness;
  protected readonly lastAcceptedId = 0;
  readonly #resets: TokenBucket;
  /** It takes no new stream, and closes after the last. */
  #isRetired = false;
  /** Completes or fails the handshake. Unset after that. */
  #settle: ((failure?: Failure) => void) | undefined;

  private constructor(socket: Socket, { dialer: { clock, isMutual }, memory, keepAliveMs }: Link) {
    super(socket, {
      isServer: false,
      clock,
      memory: memory ?? new Memory(clock),
      idleMs: keepAliveMs,
    });
    this.liveness = new Liveness(this, clock);
    this.#resets = new TokenBucket(RESETS.burst, RESETS.perSecond, clock);
    this.sender.control.append(Buffer.from(PREFACE));
    this.sendSettings([[SETTING.enablePush, 0]]);
    if (isMutual) onNotice(socket, () => this.#retire());
    socket.on('error', (error) => this.#settle?.(connectFailure(error)));
    socket.once('close', () => {
      this.#settle?.(socket.bytesRead > 0 ? new NotHttp2() : closedAtOnce(isMutual));
      this.liveness.stop();
      this.onClosed();
    });
  }

  /** Resolves once the backend's settings, and so its stream limit, are known. Rejects with a `Failure`. */
  static async open(address: Address, link: Link, signal: AbortSignal): Promise<ClientSession> {
    const { dialer } = link;
    const callback = (size: number): boolean => session.#onBytes(READ_BUFFER, size);
    const socket = await dialer.dial(address, signal, {
      alpn: 'h2',
      onread: { buffer: READ_BUFFER, callback },
    });
    const session: ClientSession = new ClientSession(socket, link);
    if (dialer.secure) socket.on('data', (bytes: Buffer) => session.#onBytes(bytes, bytes.length));

    return new Promise((resolve, reject) => {
      const abandon = (): void =>
        settle(new Failure('connection_terminated', 'unconnected', 'given up'));
      const watchdog = new Watchdog(dialer.clock, () =>
        settle(new Failure('connection_timeout', 'unconnected', 'no HTTP/2 handshake in time')),
      );
      const settle = (failure?: Failure): void => {
        session.#settle = undefined;
        watchdog.stop();
        signal.removeEventListener('abort', abandon);
        if (!failure) return resolve(session);
        session.destroy();
        reject(failure);
      };
      session.#settle = settle;
      watchdog.expectWithin(dialer.timeoutMs);
      if (signal.aborted) abandon();
      else signal.addEventListener('abort', abandon);
    });
  }

  get hasRoom(): boolean {
    if (this.#isRetired || this.hasEnded || this.liveness.isSilent) return false;
    return this.streams.size < Math.min(this.peerMaxStreams, MAX_STREAMS);
  }

  get bytesRead(): number {
    return this.socket.bytesRead;
  }

  get isBusy(): boolean {
    return this.streams.size > 0;
  }

  /** Probes with SETTINGS, which is acknowledged like PING: a gRPC server sends GOAWAY to a client that pings often. */
  probe(): void {
    this.isSuperseded = false;
    this.windows.probe();
  }

  request(block: Fields, call: Http2Call): Stream {
    this.lastStreamId += this.lastStreamId === 0 ? 1 : 2;
    const stream = new Stream(this.lastStreamId, this);
    if (stream.id >= LAST_STREAM_ID) this.#isRetired = true;
    stream.owner = call;
    this.add(stream);
    stream.sendHead(block);
    this.liveness.expect();
    return stream;
  }

  closeIfIdle(): void {
    if (!this.isBusy) this.closeNow();
  }

  /** Sends GOAWAY and closes without waiting, since a frozen peer would never respond. */
  closeNow(): void {
    this.sender.control.goaway(0, CODE.noError);
    this.sender.flushControl();
    this.destroy();
  }

  /** A stream whose HEADERS are still queued needs no RST_STREAM: the backend has not seen it. */
  override reset(stream: Stream, code: number): void {
    if (stream.head) this.close(stream);
    else super.reset(stream, code);
  }

  protected override sendReset(id: number, code: number): void {
    super.sendReset(id, code);
    if (this.#resets.spend(1) - this.streams.size <= RESETS.margin) this.#retire();
  }

  /** The streams beyond `lastId` have not been processed (RFC 9113, 8.7). */
  onGoaway(lastId: number): void {
    this.guard.charge('overhead');
    this.#retire();
    for (const stream of this.streams.all())
      if (stream.id > lastId || stream.head)
        this.abort(stream, { is: 'reset', code: CODE.refusedStream });
  }

  protected onReady(): void {
    this.#settle?.();
  }

  protected onNewStream(): void {
    throw protocolError('a server has opened a stream');
  }

  protected onHead(stream: Stream, entries: readonly Entry[], isEnd: boolean): void {
    const head = responseIn(entries);
    if (Number(head.status) < 200) this.guard.charge('overhead');
    else this.hasAnswered = true;
    if (stream.owner instanceof Http2Call) stream.owner.onHead(stream, head, isEnd);
  }

  /** Copies, since the next read overwrites the buffer. With TLS, a small chunk would pin its whole read. */
  protected chunkOf(view: Buffer): Buffer {
    return copyOf(view);
  }

  protected onEmpty(): void {
    if (this.#isRetired) this.end();
  }

  protected onIdle(): void {
    this.closeNow();
  }

  #retire(): void {
    this.#isRetired = true;
    if (!this.isBusy) this.end();
  }

  #onBytes(bytes: Buffer, size: number): boolean {
    if (this.hasEnded) return true;
    this.read(bytes, size);
    if (!this.socket.writable) this.#settle?.(new NotHttp2());
    return true;
  }
}
