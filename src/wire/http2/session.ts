import type { Socket } from 'node:net';
import { Watchdog, type Clock } from '../../support/clock.js';
import type { Memory } from '../../support/memory.js';
import { READ_BUFFER } from '../../support/slabs.js';
import { countRead } from '../../support/v8.js';
import { Malformed } from '../http/grammar.js';
import { closeSoon, linger } from '../net/linger.js';
import { FloodGuard } from './bounds.js';
import { MAX_LIST_BYTES, trailersIn } from './codec/head.js';
import type { Entry } from './codec/hpack.js';
import {
  CODE,
  ConnectionError,
  MAX_WINDOW_BYTES,
  SETTING,
  type Settings,
} from './codec/protocol.js';
import { FrameReader, protocolError, type FrameEvents } from './codec/reader.js';
import { Sender, type SenderEvents } from './sender.js';
import { StreamTable, type Abort, type Stream, type StreamHost } from './stream.js';
import { ReceiveWindows } from './windows.js';

/** The most concurrent streams on one connection, even if a server allows more. */
export const MAX_STREAMS = 1000;

export interface SessionOptions {
  readonly isServer: boolean;
  readonly clock: Clock;
  readonly memory: Memory;
  /** How long the connection may have no stream and no ping before `onIdle` is called. */
  readonly idleMs: number;
}

/**
 * One HTTP/2 connection, client or server. It dispatches each frame to its stream, and separates stream
 * errors from connection errors. A subclass opens the streams, and decides when to send GOAWAY.
 */
export abstract class Session implements FrameEvents, SenderEvents, StreamHost {
  readonly memory: Memory;
  readonly sender: Sender;
  readonly windows: ReceiveWindows;
  /** The highest stream id that the client has used. */
  lastStreamId = 0;
  protected readonly streams = new StreamTable();
  protected readonly guard: FloodGuard;
  protected readonly reader: FrameReader;
  /** Nothing more is read or sent. */
  protected hasEnded = false;
  protected peerMaxStreams = Infinity;
  /** The highest stream id that each side has reset. Frames that raced with a reset may arrive on any id up to it. */
  protected readonly lastResetId = { ours: 0, theirs: 0 };
  /**
   * Consecutive DATA frames of one stream in one read. Their payloads are joined in place and delivered
   * as one chunk.
   */
  readonly #batch = { stream: undefined as Stream | undefined, start: 0, end: 0 };
  #bytes: Buffer | undefined;
  readonly #idle: Watchdog;
  #wasBusy = true;

  constructor(
    protected readonly socket: Socket,
    private readonly options: SessionOptions,
  ) {
    const { isServer, clock, memory } = options;
    this.memory = memory;
    this.guard = new FloodGuard(clock);
    this.reader = new FrameReader(isServer, this);
    this.sender = new Sender(socket, this.guard, this);
    this.windows = new ReceiveWindows(this.sender, memory);
    this.#idle = new Watchdog(clock, () => this.#onIdleTimeout());
    const unwatch = memory.watch(() => this.#adjustToMemory());
    socket.on('end', () => this.end());
    socket.on('close', () => {
      this.#stop();
      this.#idle.stop();
      unwatch();
    });
  }

  /** A header block on a stream that the client has not used before. */
  protected abstract onNewStream(id: number, entries: readonly Entry[], isEnd: boolean): void;
  /** A header block on a stream that is `receiving` its head. It may throw `Malformed`. */
  protected abstract onHead(stream: Stream, entries: readonly Entry[], isEnd: boolean): void;
  /** Turns a view of the read buffer into a chunk that a stream can keep. */
  protected abstract chunkOf(view: Buffer): Buffer;
  /** At the end of a turn in which the last stream has closed. */
  protected abstract onEmpty(): void;
  protected abstract onIdle(): void;
  /** The peer's settings have been applied. */
  protected abstract onReady(): void;
  abstract onGoaway(lastId: number, code: number): void;

  protected sendSettings(own: Settings): void {
    this.windows.open([...own, [SETTING.maxHeaderListSize, MAX_LIST_BYTES]]);
  }

  /** Parses one read. It may overwrite `bytes`. */
  protected read(bytes: Buffer, size: number): void {
    this.memory.expect(size);
    if (bytes !== READ_BUFFER) countRead(size);
    this.#bytes = bytes;
    try {
      this.reader.read(bytes, size);
      this.#deliverBatch();
      if (this.sender.isControlQueueFull)
        throw new ConnectionError(CODE.enhanceYourCalm, 'it does not read what it asks for');
    } catch (error) {
      if (!(error instanceof ConnectionError)) throw error;
      this.#deliverBatch();
      this.failConnection(error);
    }
    this.#bytes = undefined;
  }

  // The peer's frames.

  onData(
    id: number,
    bytes: Buffer,
    start: number,
    end: number,
    padding: number,
    isEnd: boolean,
  ): void {
    const batch = this.#batch;
    const size = end - start;
    if (batch.stream?.id !== id) this.#deliverBatch();
    this.windows.onConnectionData(size + padding);
    if (size === 0 && !isEnd) this.guard.charge('overhead');
    const stream = batch.stream ?? this.#find(id);
    if (!stream) return this.#onClosedStream(id, size > 0);
    if (stream.receiving === 'ended')
      return this.#failStream(stream, CODE.streamClosed, 'it went on after its end');
    if (stream.receiving === 'head')
      return this.#failStream(stream, CODE.protocolError, 'its body came first');
    this.windows.onStreamData(stream, size + padding);
    if (size > 0) this.guard.onProgress();

    if (batch.stream) bytes.copyWithin(batch.end, start, end);
    else batch.start = batch.end = start;
    batch.stream = stream;
    batch.end += size;
    if (isEnd) this.#deliverBatch(true);
  }

  onHeaders(id: number, entries: readonly Entry[], isEnd: boolean): void {
    this.#deliverBatch();
    if (this.hasEnded) return;
    if (id > this.lastStreamId && id % 2 === 1) return this.onNewStream(id, entries, isEnd);
    const stream = this.#find(id);
    if (!stream) {
      if (this.options.isServer && id > Math.max(this.lastResetId.ours, this.lastResetId.theirs))
        throw new ConnectionError(CODE.streamClosed, 'a stream id is used again or out of order');
      return this.#onClosedStream(id, false);
    }
    if (stream.receiving === 'ended')
      return this.#failStream(stream, CODE.streamClosed, 'it went on after its end');
    try {
      if (stream.receiving === 'head') this.onHead(stream, entries, isEnd);
      else if (isEnd) stream.receiveEnd(trailersIn(entries));
      else throw new Malformed('it has a second head');
    } catch (error) {
      this.#onMalformed(stream, error);
    }
  }

  onReset(id: number, code: number): void {
    this.#deliverBatch();
    const stream = this.#find(id);
    if (!stream) return this.guard.charge('late');
    this.lastResetId.theirs = Math.max(this.lastResetId.theirs, id);
    this.abort(stream, { is: 'reset', code });
  }

  onStreamError(id: number, code: number, reason: string): void {
    this.#deliverBatch();
    if (this.#isIdleStream(id)) throw new ConnectionError(code, reason);
    const stream = this.streams.get(id);
    if (stream) this.#failStream(stream, code, reason);
    else this.guard.charge('late');
  }

  onWindowUpdate(id: number, bytes: number): void {
    const { sender } = this;
    this.guard.onWindowUpdate();
    if (id === 0) {
      if ((sender.windowBytes += bytes) > MAX_WINDOW_BYTES) throw windowTooLarge();
      return sender.schedule();
    }
    const stream = this.#find(id);
    if (!stream) return;
    if (sender.initialWindowBytes + (stream.creditBytes += bytes) > MAX_WINDOW_BYTES)
      this.onStreamError(id, CODE.flowControlError, 'its window has grown too large');
    else if (stream.outbox.length > 0) sender.wake(stream);
  }

  onSettings(settings: Settings): void {
    const { sender } = this;
    const { initialWindowBytes } = sender;
    this.guard.charge('overhead');
    for (const [id, value] of settings) {
      if (id === SETTING.headerTableSize) sender.encoder.limitTable(value);
      else if (id === SETTING.maxConcurrentStreams) this.peerMaxStreams = value;
      else if (id === SETTING.initialWindowSize) sender.initialWindowBytes = value;
    }
    sender.control.settingsAck();
    if (sender.initialWindowBytes > initialWindowBytes)
      for (const stream of this.streams.all()) {
        if (sender.initialWindowBytes + stream.creditBytes > MAX_WINDOW_BYTES)
          throw windowTooLarge();
        if (stream.outbox.length > 0) sender.wake(stream);
      }
    this.onReady();
  }

  onSettingsAck(): void {
    if (this.windows.onAcknowledged()) this.#adjustToMemory();
    else this.guard.charge('overhead');
  }

  onPing(payload: string, isAck: boolean): void {
    this.guard.charge('overhead');
    if (isAck) return;
    this.sender.control.ping(payload, true);
    this.#idle.expectWithin(this.options.idleMs);
  }

  onIgnored(): void {
    this.guard.charge('overhead');
  }

  // Streams.

  protected add(stream: Stream): void {
    this.streams.add(stream);
    this.guard.onProgress();
    this.#wasBusy = true;
  }

  close(stream: Stream): void {
    if (stream.isClosed) return;
    stream.isClosed = true;
    stream.line?.remove(stream);
    stream.outbox.clear();
    this.windows.release(stream);
    this.streams.remove(stream);
    if (this.streams.size === 0) this.sender.schedule();
  }

  reset(stream: Stream, code: number): void {
    this.close(stream);
    this.sendReset(stream.id, code);
  }

  protected sendReset(id: number, code: number): void {
    this.lastResetId.ours = Math.max(this.lastResetId.ours, id);
    this.sender.control.reset(id, code);
  }

  protected abort(stream: Stream, abort: Abort): void {
    if (stream.isClosed) return;
    this.close(stream);
    stream.owner?.onAbort(abort);
  }

  onLastFrame(stream: Stream): void {
    if (stream.receiving === 'ended') this.close(stream);
  }

  onTurnEnd(): void {
    if (!this.#wasBusy || this.streams.size > 0 || this.hasEnded) return;
    this.#wasBusy = false;
    this.#idle.expectWithin(this.options.idleMs);
    this.onEmpty();
  }

  #deliverBatch(isEnd = false): void {
    const { stream, start, end } = this.#batch;
    this.#batch.stream = undefined;
    if (!stream || stream.isClosed || !this.#bytes) return;
    try {
      if (end > start) stream.receive(this.chunkOf(this.#bytes.subarray(start, end)));
      if (!isEnd) stream.updateWindow();
      else if (this.streams.get(stream.id)) stream.receiveEnd();
    } catch (error) {
      this.#onMalformed(stream, error);
    }
  }

  /** Undefined if the stream has closed. Throws if it was never opened. */
  #find(id: number): Stream | undefined {
    if (this.#isIdleStream(id))
      throw protocolError('a frame is for a stream that has not been opened');
    return this.streams.get(id);
  }

  #isIdleStream(id: number): boolean {
    return id > this.lastStreamId || id % 2 === 0;
  }

  /** DATA or HEADERS on a closed stream. DATA is not charged: a whole window of it may have raced with our reset. */
  #onClosedStream(id: number, hasData: boolean): void {
    if (!hasData) this.guard.charge('late');
    if (id > this.lastResetId.ours) this.sendReset(id, CODE.streamClosed);
  }

  #onMalformed(stream: Stream, error: unknown): void {
    if (!(error instanceof Malformed)) throw error;
    this.#failStream(stream, CODE.protocolError, error.message);
  }

  #failStream(stream: Stream, code: number, reason: string): void {
    if (!stream.isClosed) this.sendReset(stream.id, code);
    this.abort(stream, { is: 'faulty', code, reason });
  }

  #adjustToMemory(): void {
    if (this.hasEnded || !this.windows.adjustToMemory()) return;
    for (const stream of this.streams.all()) stream.updateWindow();
  }

  // Ending.

  /** Sends what is still queued, as far as it can, and closes our half. */
  protected end(): void {
    if (this.hasEnded) return;
    this.sender.flush();
    this.sender.flushControl();
    this.#stop();
    linger(this.socket, this.options.clock);
    // For a peer that never reads the rest.
    this.#idle.expectWithin(this.options.idleMs);
  }

  /** Closes the connection for the peer's error, with a GOAWAY that says why. Nothing more is read. */
  protected failConnection({ code, message }: ConnectionError): void {
    if (this.hasEnded) return;
    this.sender.control.goaway(this.lastAcceptedId, code, message);
    this.sender.flushControl();
    this.#stop(message);
    closeSoon(this.socket.pause().end(), this.options.clock);
  }

  /** The last stream id to put in a GOAWAY. */
  protected abstract get lastAcceptedId(): number;

  protected destroy(): void {
    this.socket.destroy();
    this.#stop();
  }

  #stop(reason?: string): void {
    this.hasEnded = true;
    this.reader.stop();
    for (const stream of this.streams.all()) this.abort(stream, { is: 'lost', reason });
  }

  #onIdleTimeout(): void {
    if (this.hasEnded) return this.destroy();
    if (this.streams.size === 0) this.onIdle();
  }
}

function windowTooLarge(): ConnectionError {
  return new ConnectionError(CODE.flowControlError, 'a window has grown too large');
}
