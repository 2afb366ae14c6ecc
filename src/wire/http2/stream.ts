import type { LinkedList, Linked } from '../../support/linked-list.js';
import type { Memory } from '../../support/memory.js';
import { NO_FIELDS, type Fields } from '../http/fields.js';
import { Malformed } from '../http/grammar.js';
import { ChunkQueue } from './chunk-queue.js';
import { MAX_FRAME_BYTES } from './codec/protocol.js';

/** Why a stream has ended before both of its halves did. */
export type Abort =
  /** The peer sent RST_STREAM. */
  | { readonly is: 'reset'; readonly code: number }
  /** The peer broke a rule on this stream, and has been sent `code`. */
  | { readonly is: 'faulty'; readonly code: number; readonly reason: string }
  /** The connection closed. `reason` is the rule that the peer broke, if any. */
  | { readonly is: 'lost'; readonly reason?: string | undefined };

/** Whoever reads and writes a stream. None of these may throw. */
export interface StreamOwner {
  /** False asks for no more until `resume` is called. */
  onData(chunk: Buffer): boolean;
  onEnd(trailers: Fields): void;
  /** `write` may be called again. */
  onDrain(): void;
  /** Our half has been ended, but back-pressure kept its last bytes from being sent in the same turn. */
  onHeld?(): void;
  /** The end of our half has been handed to the socket. */
  onSent(): void;
  /** Data that has arrived but is unread stays buffered until `reset` is called. */
  onAbort(abort: Abort): void;
}

/** What a stream needs of its session. */
export interface StreamHost {
  readonly memory: Memory;
  readonly sender: {
    readonly isRefilling: boolean;
    wake(stream: Stream): void;
    notify(stream: Stream): void;
    flush(): void;
  };
  readonly windows: { onConsumed(stream: Stream): void };
  close(stream: Stream): void;
  reset(stream: Stream, code: number): void;
}

/** The two halves of one stream, the same for a client and a server. */
export class Stream implements Linked<Stream> {
  owner: StreamOwner | undefined;
  /** It is no longer in its session's table. */
  isClosed = false;
  /** The next stream in the same bucket of that table. */
  nextInBucket: Stream | undefined;

  // Our half, from which the sender makes frames.
  sending: 'open' | 'ending' | 'ended' = 'open';
  head: Fields | undefined;
  readonly outbox: ChunkQueue;
  /** Set while it is `ending`. */
  trailers: Fields | undefined;
  /** The send window, minus the peer's initial window size. */
  creditBytes = 0;
  isFull = false;
  isNotifyDue = false;
  line: LinkedList<Stream> | undefined;
  before: Stream | undefined;
  behind: Stream | undefined;

  // The peer's half.
  receiving: 'head' | 'body' | 'ended' = 'head';
  /** Bytes received that no WINDOW_UPDATE has yet returned to the peer. */
  unreturnedBytes = 0;
  /** How far the receive window has grown beyond our initial window size. */
  extraBytes = 0;
  returnedAtMs: number | undefined;
  /** How much of the declared `content-length` has yet to arrive. */
  #expectedBytes: number | undefined;
  #inbox: ChunkQueue | undefined;
  /** Set from the end of the peer's half until the owner's `onEnd` is called. */
  #pendingTrailers: Fields | undefined;
  #reader: 'absent' | 'flowing' | 'paused' = 'absent';

  constructor(
    readonly id: number,
    private readonly session: StreamHost,
  ) {
    this.outbox = new ChunkQueue(session.memory);
  }

  // For its owner.

  /** Queues a head. It replaces a 1xx head that has not been sent yet. */
  sendHead(block: Fields): void {
    if (!this.#isWritable) return;
    this.head = block;
    this.session.sender.wake(this);
  }

  /** Takes the chunk. False asks for no more until `onDrain`. */
  write(chunk: Buffer): boolean {
    const { outbox, session } = this;
    if (!this.#isWritable || chunk.length === 0) return !this.isFull;
    outbox.push(chunk);
    session.sender.wake(this);
    if (outbox.length < Math.min(MAX_FRAME_BYTES, session.memory.windowBytes / 4))
      return !this.isFull;
    if (!session.sender.isRefilling) this.flush();
    return !(this.isFull ||= outbox.length > 0);
  }

  end(trailers: Fields): void {
    if (!this.#isWritable) return;
    this.sending = 'ending';
    this.trailers = trailers;
    this.session.sender.wake(this);
    this.session.sender.notify(this);
  }

  /** Sends what it can now, and not at the end of the turn. */
  flush(): void {
    this.session.sender.flush();
  }

  /** Starts the peer's body flowing, or lets it go on. What has already come is given at once. */
  resume(): void {
    for (let chunk; (chunk = this.#inbox?.shift());) if (!this.#deliver(chunk)) return;
    this.#reader = 'flowing';
    this.#onConsumed();
  }

  /** Delivers all buffered data to the owner, ignoring back-pressure. */
  flushInbox(): void {
    for (let chunk; (chunk = this.#inbox?.shift());) this.owner?.onData(chunk);
  }

  /** Drops buffered data, and sends RST_STREAM unless the stream is closed. The owner gets no more events. */
  reset(code: number): void {
    this.owner = undefined;
    this.#inbox?.clear();
    if (!this.isClosed) this.session.reset(this, code);
  }

  // For its session.

  /** The peer's head has arrived. `length` is the body's declared length, if any. */
  expectBody(length: number | undefined): void {
    this.receiving = 'body';
    this.#expectedBytes = length;
  }

  /** Throws `Malformed` if the body exceeds its declared length. */
  receive(chunk: Buffer): void {
    if (this.#expectedBytes !== undefined && (this.#expectedBytes -= chunk.length) < 0)
      throw new Malformed('its body is longer than it has stated');
    if (this.#reader !== 'flowing')
      (this.#inbox ??= new ChunkQueue(this.session.memory)).push(chunk);
    else if (this.#deliver(chunk)) this.#reader = 'flowing';
  }

  /** Throws `Malformed` if the body is shorter than its declared length. */
  receiveEnd(trailers = NO_FIELDS): void {
    if (this.#expectedBytes) throw new Malformed('its body is shorter than it has stated');
    this.receiving = 'ended';
    this.#pendingTrailers = trailers;
    if (this.sending === 'ended') this.session.close(this);
    if (this.#reader !== 'absent' && !this.#inbox?.length) this.#onConsumed();
  }

  /** Sends a WINDOW_UPDATE, if one is due. */
  updateWindow(): void {
    if (this.#reader === 'flowing' && this.receiving === 'body' && !this.isClosed)
      this.session.windows.onConsumed(this);
  }

  onNotify(): void {
    this.isNotifyDue = false;
    if (this.sending === 'ended') return this.owner?.onSent();
    if (this.isClosed) return;
    if (this.sending === 'ending') return this.owner?.onHeld?.();
    if (!this.isFull || this.outbox.length > 0) return;
    this.isFull = false;
    this.owner?.onDrain();
  }

  get #isWritable(): boolean {
    return this.sending === 'open' && !this.isClosed;
  }

  /** Returns whether the owner wants more. Calling `resume` from within `onData` counts as wanting more. */
  #deliver(chunk: Buffer): boolean {
    this.#reader = 'paused';
    return this.owner?.onData(chunk) !== false || this.#isFlowing;
  }

  get #isFlowing(): boolean {
    return this.#reader === 'flowing';
  }

  #onConsumed(): void {
    const trailers = this.#pendingTrailers;
    this.#pendingTrailers = undefined;
    if (trailers) this.owner?.onEnd(trailers);
    else this.updateWindow();
  }
}

/** Hash buckets for up to 1,000 streams. A power of two. */
const BUCKETS = 128;

/** A connection's open streams by id. With such churn, a `Map` would promote them all to V8's old generation. */
export class StreamTable {
  size = 0;
  readonly #buckets = new Array<Stream | undefined>(BUCKETS).fill(undefined);

  get(id: number): Stream | undefined {
    let stream = this.#buckets[bucketOf(id)];
    while (stream && stream.id !== id) stream = stream.nextInBucket;
    return stream;
  }

  add(stream: Stream): void {
    const bucket = bucketOf(stream.id);
    stream.nextInBucket = this.#buckets[bucket];
    this.#buckets[bucket] = stream;
    this.size++;
  }

  remove(stream: Stream): void {
    const bucket = bucketOf(stream.id);
    let before = this.#buckets[bucket];
    if (before === stream) this.#buckets[bucket] = stream.nextInBucket;
    else {
      while (before && before.nextInBucket !== stream) before = before.nextInBucket;
      if (before) before.nextInBucket = stream.nextInBucket;
    }
    stream.nextInBucket = undefined;
    this.size--;
  }

  /** A copy, so that they may be removed meanwhile. */
  all(): Stream[] {
    const streams: Stream[] = [];
    for (let stream of this.#buckets)
      for (; stream; stream = stream.nextInBucket) streams.push(stream);
    return streams;
  }
}

/** Client stream ids are all odd, so the lowest bit is dropped. */
function bucketOf(id: number): number {
  return (id >> 1) & (BUCKETS - 1);
}
