// The sending side of one connection. Streams only queue data. Frames are built at the end of the event
// loop turn, for a single write, and only while the socket has room.
import type { Socket } from 'node:net';
import { LinkedList } from '../../support/linked-list.js';
import { copyOf, giveBack, SLAB_BYTES } from '../../support/slabs.js';
import type { FloodGuard } from './bounds.js';
import { HpackEncoder } from './codec/hpack.js';
import { DEFAULT_WINDOW_BYTES, MAX_FRAME_BYTES } from './codec/protocol.js';
import { FrameWriter } from './codec/writer.js';
import type { Stream } from './stream.js';

/** Frames are added to one write until it reaches this size. */
const WRITE_BYTES = 128 * 1024;
/** The limit on queued control frames (acknowledgements, resets and so on) for a peer that does not read. */
const MAX_CONTROL_BYTES = 64 * 1024;

export interface SenderEvents {
  /** A stream's last frame has been built. The handler must not write: other streams' frames are still being built. */
  onLastFrame(stream: Stream): void;
  onTurnEnd(): void;
}

export class Sender {
  static #due: Sender[] = [];
  /** All connections build frames in this buffer. It is replaced if a socket cannot write it at once. */
  static #frames: FrameWriter | undefined;

  readonly encoder = new HpackEncoder();
  /** The peer's SETTINGS_INITIAL_WINDOW_SIZE. */
  initialWindowBytes = DEFAULT_WINDOW_BYTES;
  /** What is left of the connection's window. */
  windowBytes = DEFAULT_WINDOW_BYTES;
  /** Several streams are getting `onDrain`. They must not flush meanwhile, or the first would take all the room. */
  isRefilling = false;
  readonly #control = new FrameWriter(256);
  /**
   * Round robin: each stream sends one frame and goes to the back. One blocked on its own window is in
   * neither list.
   */
  readonly #ready = new LinkedList<Stream>();
  /** Streams blocked on the connection's window, kept apart so that others can still send headers and trailers. */
  readonly #blocked = new LinkedList<Stream>();
  #toNotify: Stream[] = [];
  #isScheduled = false;
  readonly #isEncrypted: boolean;

  constructor(
    private readonly socket: Socket,
    private readonly guard: FloodGuard,
    private readonly events: SenderEvents,
  ) {
    this.#isEncrypted = 'encrypted' in socket;
    socket.on('drain', () => this.schedule());
  }

  /** For frames that go ahead of all that streams have queued. */
  get control(): FrameWriter {
    this.schedule();
    return this.#control;
  }

  get isControlQueueFull(): boolean {
    return this.#control.length > MAX_CONTROL_BYTES && !this.#hasRoom;
  }

  /** The stream may have something to send. */
  wake(stream: Stream): void {
    if (!stream.line) this.#ready.add(stream);
    this.schedule();
  }

  /** Calls the stream's `onNotify` at the end of the turn, when it is safe for its owner to write again. */
  notify(stream: Stream): void {
    if (stream.isNotifyDue) return;
    stream.isNotifyDue = true;
    this.#toNotify.push(stream);
    this.schedule();
  }

  schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    if (Sender.#due.push(this) === 1) setImmediate(Sender.#endTurn);
  }

  /** Writes what the windows and the socket allow. It calls no stream's owner. */
  flush(): void {
    const frames = (Sender.#frames ??= new FrameWriter(WRITE_BYTES + 2 * MAX_FRAME_BYTES));
    while (this.#hasRoom) {
      if (this.#control.length > 0) frames.append(this.#control.take());
      for (let stream; frames.length < WRITE_BYTES && (stream = this.#next());)
        this.#writeNextFrames(stream, frames);
      const isAll = frames.length < WRITE_BYTES;
      if (frames.length > 0) this.#write(frames);
      if (isAll) return;
    }
  }

  /** Before a close: the control frames go to the socket, however full it is. */
  flushControl(): void {
    if (this.socket.writable && this.#control.length > 0)
      this.socket.write(Buffer.from(this.#control.take()));
  }

  get #hasRoom(): boolean {
    const { socket } = this;
    return socket.writable && socket.writableLength < socket.writableHighWaterMark;
  }

  #next(): Stream | undefined {
    const stream = (this.windowBytes > 0 ? this.#blocked.first : undefined) ?? this.#ready.first;
    stream?.line?.remove(stream);
    return stream;
  }

  #writeNextFrames(stream: Stream, frames: FrameWriter): void {
    const { id, head, outbox, trailers } = stream;
    const endsWithoutTrailers = trailers?.length === 0;
    if (head) {
      const isEnd = endsWithoutTrailers && outbox.length === 0;
      frames.headers(id, head, this.encoder, isEnd);
      stream.head = undefined;
      if (isEnd) return this.#finish(stream);
    }
    if (outbox.length > 0) {
      const ownBytes = this.initialWindowBytes + stream.creditBytes;
      if (ownBytes <= 0) return;
      if (this.windowBytes <= 0) return this.#blocked.add(stream);
      const size = Math.min(outbox.length, ownBytes, this.windowBytes, MAX_FRAME_BYTES);
      const isAll = size === outbox.length;
      frames.data(id, size, isAll && endsWithoutTrailers);
      outbox.moveTo(frames, size);
      stream.creditBytes -= size;
      this.windowBytes -= size;
      this.guard.onDataSent(size, !isAll);
      if (!isAll) return this.#ready.add(stream);
      if (stream.isFull) this.notify(stream);
    } else if (endsWithoutTrailers) frames.data(id, 0, true);
    if (!trailers) return;
    if (!endsWithoutTrailers) frames.headers(id, trailers, this.encoder, true);
    this.#finish(stream);
  }

  #finish(stream: Stream): void {
    stream.trailers = undefined;
    stream.sending = 'ended';
    this.notify(stream);
    this.events.onLastFrame(stream);
  }

  #write(frames: FrameWriter): void {
    const { socket } = this;
    const bytes = frames.take();
    const isBehind = socket.writableLength > 0;
    if (!this.#isEncrypted && !isBehind) {
      socket.write(bytes);
      if (socket.writableLength > 0) frames.renew();
      return;
    }
    // A TLS socket, or one with queued writes, always holds its input until a later turn, so it gets copies.
    socket.cork();
    for (let at = 0; at < bytes.length; at += SLAB_BYTES) {
      const copy = copyOf(bytes.subarray(at, at + SLAB_BYTES));
      socket.write(copy, (error) => error ?? giveBack(copy));
    }
    socket.uncork();
  }

  #onTurnEnd(): void {
    this.flush();
    const streams = this.#toNotify;
    if (streams.length > 0) this.#toNotify = [];
    this.#isScheduled = false;
    this.isRefilling = streams.length > 1 && streams.filter(({ isFull }) => isFull).length > 1;
    for (const stream of streams) stream.onNotify();
    this.isRefilling = false;
    this.events.onTurnEnd();
  }

  static #endTurn(): void {
    const due = Sender.#due;
    Sender.#due = [];
    for (const sender of due) sender.#onTurnEnd();
  }
}
