// Receive flow control. The connection's window is replenished as soon as bytes arrive, and a stream's
// only once they have been consumed, so one stalled stream does not block the others.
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

/**
 * The connection's window. It limits only throughput, and how much can arrive before a peer learns that
 * the stream windows have shrunk.
 */
const CONNECTION_BYTES = 4 * 1024 * 1024;
/** Enough for 80 MB a second at a round trip of 100 ms. */
const MAX_STREAM_BYTES = 8 * 1024 * 1024;

export class ReceiveWindows {
  /** The initial stream window that was last sent in SETTINGS. */
  #advertisedBytes = DEFAULT_WINDOW_BYTES;
  /** The largest ever sent. Go's client may keep using an old window even after it acknowledges a new one. */
  #maxAdvertisedBytes = DEFAULT_WINDOW_BYTES;
  readonly #connection = { bytes: DEFAULT_WINDOW_BYTES, unreturnedBytes: 0 };
  /** When each unacknowledged SETTINGS frame was sent. */
  readonly #unacknowledged: number[] = [];
  /** The shortest time in which SETTINGS was acknowledged. PING is not used, since gRPC servers penalise it. */
  #roundTripMs: number | undefined;

  constructor(
    private readonly sender: Sender,
    private readonly memory: Memory,
  ) {}

  /** Sends the connection's first settings. */
  open(settings: Settings): void {
    this.#advertise(settings, this.memory.windowBytes);
    this.#widenConnection(CONNECTION_BYTES);
  }

  /** Sends settings that change nothing, unless some are still to be acknowledged. */
  probe(): void {
    if (this.#unacknowledged.length === 0) this.#advertise([], this.#advertisedBytes);
  }

  /** Advertises the window that the memory budget allows. Returns whether it changed, so that updates may be due. */
  adjustToMemory(): boolean {
    const { windowBytes } = this.memory;
    if (windowBytes === this.#advertisedBytes || this.#unacknowledged.length > 0) return false;
    this.#advertise([], windowBytes);
    return true;
  }

  /** Handles a SETTINGS acknowledgement. False if none was expected. */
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
    if ((connection.unreturnedBytes += bytes) < connection.bytes / 4) return;
    this.sender.control.windowUpdate(0, connection.unreturnedBytes);
    connection.unreturnedBytes = 0;
  }

  /** Throws a `ConnectionError` if the peer has sent more than it may. */
  onStreamData(stream: Stream, bytes: number): void {
    if (
      bytes > 0 &&
      (stream.unreturnedBytes += bytes) > this.#maxAdvertisedBytes + stream.extraBytes
    )
      throw new ConnectionError(CODE.flowControlError, 'a stream has overrun its window');
  }

  /** The owner has consumed all received data and wants more. A short message never needs a WINDOW_UPDATE. */
  onConsumed(stream: Stream): void {
    if (2 * stream.unreturnedBytes < this.#advertisedBytes + stream.extraBytes) return;
    const bytes = stream.unreturnedBytes + this.#resize(stream);
    stream.unreturnedBytes = 0;
    if (bytes > 0) this.sender.control.windowUpdate(stream.id, bytes);
  }

  release(stream: Stream): void {
    this.memory.windows.heldBytes -= stream.extraBytes;
    stream.extraBytes = 0;
  }

  /**
   * Auto-tunes the window, and returns the change. If half of it was used within one round trip, it is
   * the bottleneck.
   */
  #resize(stream: Stream): number {
    const { memory } = this;
    const { windows } = memory;
    const nowMs = memory.clock.now();
    const isLimiting = nowMs - (stream.returnedAtMs ?? -Infinity) < (this.#roundTripMs ?? 0);
    const size = this.#advertisedBytes + stream.extraBytes;
    const roomBytes = Math.min(MAX_STREAM_BYTES - size, windows.maxBytes - windows.heldBytes);
    let change = 0;
    if (memory.pressure !== 'none') change = -Math.min(stream.extraBytes, stream.unreturnedBytes);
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

  #advertise(settings: Settings, windowBytes: number): void {
    const window: Settings =
      windowBytes === this.#advertisedBytes ? [] : [[SETTING.initialWindowSize, windowBytes]];
    this.sender.control.settings([...settings, ...window]);
    this.#unacknowledged.push(this.memory.clock.now());
    this.#advertisedBytes = windowBytes;
    this.#maxAdvertisedBytes = Math.max(this.#maxAdvertisedBytes, windowBytes);
  }
}
