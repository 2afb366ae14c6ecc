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

/** At once on one connection, whatever more a server allows. */
export const MAX_STREAMS = 1000;

export interface SessionOptions {
  readonly isServer: boolean;
  readonly clock: Clock;
  readonly memory: Memory;
  /** With no stream and no ping, until `onIdle`. */
  readonly idleMs: number;
}

/**
 * One connection, for either role: it takes each frame to its stream, and tells an error that ends one
 * stream from one that ends them all. A subclass opens the streams, and decides when to go away.
 */
export abstract class Session implements FrameEvents, SenderEvents, StreamHost {
  readonly memory: Memory;
  readonly sender: Sender;
  readonly windows: ReceiveWindows;
  /** The highest that the client has used. */
  lastStreamId = 0;
  protected readonly streams = new StreamTable();
  protected readonly guard: FloodGuard;
  protected readonly reader: FrameReader;
  /** Nothing more is read or sent. */
  protected hasEnded = false;
  protected peerMaxStreams = Infinity;
  /** The highest stream that each side has reset. Frames that crossed a reset may come on any up to it. */
  protected readonly lastResetId = { ours: 0, theirs: 0 };
  /** DATA frames of one stream that follow each other in a read, moved together to pass as one chunk. */
  readonly #run = { stream: undefined as Stream | undefined, start: 0, end: 0 };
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
    this.#idle = new Watchdog(clock, () => this.#onSilence());
    const unwatch = memory.watch(() => this.#followBudget());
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
  /** Makes what a stream is given safe to keep. */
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

  /** The bytes may be changed. */
  protected read(bytes: Buffer, size: number): void {
    this.memory.expect(size);
    if (bytes !== READ_BUFFER) countRead(size);
    this.#bytes = bytes;
    try {
      this.reader.read(bytes, size);
      this.#passRun();
      if (this.sender.isClogged)
        throw new ConnectionError(CODE.enhanceYourCalm, 'it does not read what it asks for');
    } catch (error) {
      if (!(error instanceof ConnectionError)) throw error;
      this.#passRun();
      this.break(error);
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
    const run = this.#run;
    const size = end - start;
    if (run.stream?.id !== id) this.#passRun();
    this.windows.onConnectionData(size + padding);
    if (size === 0 && !isEnd) this.guard.charge('idle');
    const stream = run.stream ?? this.#find(id);
    if (!stream) return this.#onStray(id, size > 0);
    if (stream.receiving === 'ended')
      return this.#fault(stream, CODE.streamClosed, 'it went on after its end');
    if (stream.receiving === 'head')
      return this.#fault(stream, CODE.protocolError, 'its body came first');
    this.windows.onStreamData(stream, size + padding);
    if (size > 0) this.guard.onProgress();

    if (run.stream) bytes.copyWithin(run.end, start, end);
    else run.start = run.end = start;
    run.stream = stream;
    run.end += size;
    if (isEnd) this.#passRun(true);
  }

  onHeaders(id: number, entries: readonly Entry[], isEnd: boolean): void {
    this.#passRun();
    if (this.hasEnded) return;
    if (id > this.lastStreamId && id % 2 === 1) return this.onNewStream(id, entries, isEnd);
    const stream = this.#find(id);
    if (!stream) {
      if (this.options.isServer && id > Math.max(this.lastResetId.ours, this.lastResetId.theirs))
        throw new ConnectionError(CODE.streamClosed, 'a stream id is used again or out of order');
      return this.#onStray(id, false);
    }
    if (stream.receiving === 'ended')
      return this.#fault(stream, CODE.streamClosed, 'it went on after its end');
    try {
      if (stream.receiving === 'head') this.onHead(stream, entries, isEnd);
      else if (isEnd) stream.receiveEnd(trailersIn(entries));
      else throw new Malformed('it has a second head');
    } catch (error) {
      this.#onMalformed(stream, error);
    }
  }

  onReset(id: number, code: number): void {
    this.#passRun();
    const stream = this.#find(id);
    if (!stream) return this.guard.charge('late');
    this.lastResetId.theirs = Math.max(this.lastResetId.theirs, id);
    this.abort(stream, { is: 'reset', code });
  }

  onStreamError(id: number, code: number, reason: string): void {
    this.#passRun();
    if (this.#isUnused(id)) throw new ConnectionError(code, reason);
    const stream = this.streams.get(id);
    if (stream) this.#fault(stream, code, reason);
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
    this.guard.charge('idle');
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
    if (this.windows.onAcknowledged()) this.#followBudget();
    else this.guard.charge('idle');
  }

  onPing(payload: string, isAck: boolean): void {
    this.guard.charge('idle');
    if (isAck) return;
    this.sender.control.ping(payload, true);
    this.#idle.expectWithin(this.options.idleMs);
  }

  onIgnored(): void {
    this.guard.charge('idle');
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

  #passRun(isEnd = false): void {
    const { stream, start, end } = this.#run;
    this.#run.stream = undefined;
    if (!stream || stream.isClosed || !this.#bytes) return;
    try {
      if (end > start) stream.receive(this.chunkOf(this.#bytes.subarray(start, end)));
      if (!isEnd) stream.settleWindow();
      else if (this.streams.get(stream.id)) stream.receiveEnd();
    } catch (error) {
      this.#onMalformed(stream, error);
    }
  }

  /** Nothing if it has closed. */
  #find(id: number): Stream | undefined {
    if (this.#isUnused(id)) throw protocolError('a frame is for a stream that has not been opened');
    return this.streams.get(id);
  }

  #isUnused(id: number): boolean {
    return id > this.lastStreamId || id % 2 === 0;
  }

  /** DATA or HEADERS on a closed stream. A whole window of DATA may have crossed our reset. */
  #onStray(id: number, hasData: boolean): void {
    if (!hasData) this.guard.charge('late');
    if (id > this.lastResetId.ours) this.sendReset(id, CODE.streamClosed);
  }

  #onMalformed(stream: Stream, error: unknown): void {
    if (!(error instanceof Malformed)) throw error;
    this.#fault(stream, CODE.protocolError, error.message);
  }

  #fault(stream: Stream, code: number, reason: string): void {
    if (!stream.isClosed) this.sendReset(stream.id, code);
    this.abort(stream, { is: 'faulty', code, reason });
  }

  #followBudget(): void {
    if (this.hasEnded || !this.windows.followBudget()) return;
    for (const stream of this.streams.all()) stream.settleWindow();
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

  /** Ends the connection for the peer's error. It is told why, and nothing more of it is read. */
  protected break({ code, message }: ConnectionError): void {
    if (this.hasEnded) return;
    this.sender.control.goaway(this.lastAcceptedId, code, message);
    this.sender.flushControl();
    this.#stop(message);
    closeSoon(this.socket.pause().end(), this.options.clock);
  }

  /** For a GOAWAY. */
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

  #onSilence(): void {
    if (this.hasEnded) return this.destroy();
    if (this.streams.size === 0) this.onIdle();
  }
}

function windowTooLarge(): ConnectionError {
  return new ConnectionError(CODE.flowControlError, 'a window has grown too large');
}
