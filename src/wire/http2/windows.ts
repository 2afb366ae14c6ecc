// Flow control of what comes in. The connection's window is returned as soon as its bytes arrive, and a
// stream's only once they have been taken, so one stalled stream stalls no other.
import type { Memory } from '../../support/memory.js';
import {
  CODE,
  ConnectionError,
  DEFAULT_WINDOW_BYTES,
  SETTING,
  type Settings,
} from './codec/protocol.js';
import type { Sender } from './sender.js';
import type { Stream } from './stream.js';

/** It limits only speed, and how much can come before a peer learns that the streams' windows have shrunk. */
const CONNECTION_BYTES = 4 * 1024 * 1024;
/** Enough for 80 MB a second at a round trip of 100 ms. */
const MAX_STREAM_BYTES = 8 * 1024 * 1024;

export class ReceiveWindows {
  /** What each stream starts with, as last told. */
  #toldBytes = DEFAULT_WINDOW_BYTES;
  /** The most that it has been. Go's client may send by an old one even after it acknowledges a new one. */
  #allowedBytes = DEFAULT_WINDOW_BYTES;
  readonly #connection = { bytes: DEFAULT_WINDOW_BYTES, owedBytes: 0 };
  /** When each was sent. */
  readonly #unacknowledged: number[] = [];
  /** The least that settings have taken to be acknowledged. A ping would count against us with a gRPC server. */
  #roundTripMs: number | undefined;

  constructor(
    private readonly sender: Sender,
    private readonly memory: Memory,
  ) {}

  /** Sends the connection's first settings. */
  open(settings: Settings): void {
    this.#announce(settings, this.memory.windowBytes);
    this.#widenConnection(CONNECTION_BYTES);
  }

  /** Sends settings that change nothing, unless some are still to be acknowledged. */
  probe(): void {
    if (this.#unacknowledged.length === 0) this.#announce([], this.#toldBytes);
  }

  /** Gives whether the streams' windows have changed, so that some may be due to be returned. */
  followBudget(): boolean {
    const { windowBytes } = this.memory;
    if (windowBytes === this.#toldBytes || this.#unacknowledged.length > 0) return false;
    this.#announce([], windowBytes);
    return true;
  }

  /** False if no settings were waiting for that. */
  onAcknowledged(): boolean {
    const sentAtMs = this.#unacknowledged.shift();
    if (sentAtMs === undefined) return false;
    const tookMs = this.memory.clock.now() - sentAtMs;
    this.#roundTripMs = Math.min(this.#roundTripMs ?? tookMs, tookMs);
    return true;
  }

  /** For every DATA frame, even of a stream that is gone. */
  onConnectionData(bytes: number): void {
    const connection = this.#connection;
    if ((connection.owedBytes += bytes) < connection.bytes / 4) return;
    this.sender.control.windowUpdate(0, connection.owedBytes);
    connection.owedBytes = 0;
  }

  /** Throws a `ConnectionError` if the peer has sent more than it may. */
  onStreamData(stream: Stream, bytes: number): void {
    if (bytes > 0 && (stream.owedBytes += bytes) > this.#allowedBytes + stream.extraBytes)
      throw new ConnectionError(CODE.flowControlError, 'a stream has overrun its window');
  }

  /** All that has come on it has been taken, and more is wanted. A short message never needs an update. */
  onTaken(stream: Stream): void {
    if (2 * stream.owedBytes < this.#toldBytes + stream.extraBytes) return;
    const bytes = stream.owedBytes + this.#resize(stream);
    stream.owedBytes = 0;
    if (bytes > 0) this.sender.control.windowUpdate(stream.id, bytes);
  }

  release(stream: Stream): void {
    this.memory.windows.heldBytes -= stream.extraBytes;
    stream.extraBytes = 0;
  }

  /** Half a window in less than a round trip means that the window is what limits the peer. Gives the change. */
  #resize(stream: Stream): number {
    const { memory } = this;
    const { windows } = memory;
    const nowMs = memory.clock.now();
    const isLimiting = nowMs - (stream.returnedAtMs ?? -Infinity) < (this.#roundTripMs ?? 0);
    const size = this.#toldBytes + stream.extraBytes;
    const roomBytes = Math.min(MAX_STREAM_BYTES - size, windows.maxBytes - windows.heldBytes);
    let change = 0;
    if (memory.pressure !== 'none') change = -Math.min(stream.extraBytes, stream.owedBytes);
    else if (isLimiting) change = Math.max(0, Math.min(size, roomBytes));
    stream.returnedAtMs = nowMs;
    stream.extraBytes += change;
    windows.heldBytes += change;
    this.#widenConnection(2 * (size + change));
    return change;
  }

  #widenConnection(bytes: number): void {
    const connection = this.#connection;
    if (bytes <= connection.bytes) return;
    this.sender.control.windowUpdate(0, bytes - connection.bytes);
    connection.bytes = bytes;
  }

  #announce(settings: Settings, windowBytes: number): void {
    const window: Settings =
      windowBytes === this.#toldBytes ? [] : [[SETTING.initialWindowSize, windowBytes]];
    this.sender.control.settings([...settings, ...window]);
    this.#unacknowledged.push(this.memory.clock.now());
    this.#toldBytes = windowBytes;
    this.#allowedBytes = Math.max(this.#allowedBytes, windowBytes);
  }
}
