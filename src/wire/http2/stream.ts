import type { Line, Linked } from '../../support/line.js';
import type { Memory } from '../../support/memory.js';
import { NO_FIELDS, type Fields } from '../http/fields.js';
import { Malformed } from '../http/grammar.js';
import { Chunks } from './chunks.js';
import { MAX_FRAME_BYTES } from './codec/protocol.js';

/** Why a stream has ended before both of its halves did. */
export type Abort =
  /** By the peer. */
  | { readonly is: 'reset'; readonly code: number }
  /** The peer broke a rule on this stream, and has been sent `code`. */
  | { readonly is: 'faulty'; readonly code: number; readonly reason: string }
  /** With its connection. `reason`: the rule that the peer broke. */
  | { readonly is: 'lost'; readonly reason?: string | undefined };

/** Whoever reads and writes a stream. None of these may throw. */
export interface StreamOwner {
  /** False asks for no more until `resume` is called. */
  onData(chunk: Buffer): boolean;
  onEnd(trailers: Fields): void;
  /** `write` may be called again. */
  onDrain(): void;
  /** Our half has been ended, but the peer has kept its last bytes from going out in the same turn. */
  onHeld?(): void;
  /** The end of our half has been handed to the socket. */
  onSent(): void;
  /** What has come and has not been read is still there, until `reset` is called. */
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
  readonly windows: { onTaken(stream: Stream): void };
  close(stream: Stream): void;
  reset(stream: Stream, code: number): void;
}

/** The two halves of one stream, the same for a client and a server. */
export class Stream implements Linked<Stream> {
  owner: StreamOwner | undefined;
  /** It is no longer in its session's table. */
  isClosed = false;
  /** The next one in its slot of that table. */
  neighbour: Stream | undefined;

  // Our half, from which the sender makes frames.
  sending: 'open' | 'ending' | 'ended' = 'open';
  head: Fields | undefined;
  readonly outbox: Chunks;
  /** Set while it is `ending`. */
  trailers: Fields | undefined;
  /** Its window, less the one that the peer's settings give. */
  creditBytes = 0;
  isFull = false;
  isNotifyDue = false;
  line: Line<Stream> | undefined;
  before: Stream | undefined;
  behind: Stream | undefined;

  // The peer's half.
  receiving: 'head' | 'body' | 'ended' = 'head';
  /** What has come, and has not been returned to the peer's window. */
  owedBytes = 0;
  /** By how much that window has grown beyond the one that our settings give. */
  extraBytes = 0;
  returnedAtMs: number | undefined;
  /** Of the length that its head has stated. */
  #dueBytes: number | undefined;
  #inbox: Chunks | undefined;
  /** What the owner has yet to be told of the end. */
  #ending: Fields | undefined;
  #reader: 'absent' | 'flowing' | 'paused' = 'absent';

  constructor(
    readonly id: number,
    private readonly session: StreamHost,
  ) {
    this.outbox = new Chunks(session.memory);
  }

  // For its owner.

  /** Takes the place of an interim head that has not gone out. */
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
    for (let chunk; (chunk = this.#inbox?.shift());) if (!this.#give(chunk)) return;
    this.#reader = 'flowing';
    this.#onTaken();
  }

  /** Gives the owner all that has come, whether it wants more or not. */
  flushInbox(): void {
    for (let chunk; (chunk = this.#inbox?.shift());) this.owner?.onData(chunk);
  }

  /** Drops all that it holds, and tells the peer unless it is closed. Its owner is told nothing more. */
  reset(code: number): void {
    this.owner = undefined;
    this.#inbox?.clear();
    if (!this.isClosed) this.session.reset(this, code);
  }

  // For its session. What can throw `Malformed` says so.

  /** The peer's head has come, and its body has this length if it is given. */
  expectBody(length: number | undefined): void {
    this.receiving = 'body';
    this.#dueBytes = length;
  }

  /** Throws. */
  receive(chunk: Buffer): void {
    if (this.#dueBytes !== undefined && (this.#dueBytes -= chunk.length) < 0)
      throw new Malformed('its body is longer than it has stated');
    if (this.#reader !== 'flowing') (this.#inbox ??= new Chunks(this.session.memory)).push(chunk);
    else if (this.#give(chunk)) this.#reader = 'flowing';
  }

  /** Throws. */
  receiveEnd(trailers = NO_FIELDS): void {
    if (this.#dueBytes) throw new Malformed('its body is shorter than it has stated');
    this.receiving = 'ended';
    this.#ending = trailers;
    if (this.sending === 'ended') this.session.close(this);
    if (this.#reader !== 'absent' && !this.#inbox?.length) this.#onTaken();
  }

  /** Returns its window to the peer, if that is due. */
  settleWindow(): void {
    if (this.#reader === 'flowing' && this.receiving === 'body' && !this.isClosed)
      this.session.windows.onTaken(this);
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

  /** The owner may resume before it returns, and that counts as a yes. */
  #give(chunk: Buffer): boolean {
    this.#reader = 'paused';
    return this.owner?.onData(chunk) !== false || this.#isFlowing;
  }

  get #isFlowing(): boolean {
    return this.#reader === 'flowing';
  }

  #onTaken(): void {
    const trailers = this.#ending;
    this.#ending = undefined;
    if (trailers) this.owner?.onEnd(trailers);
    else this.settleWindow();
  }
}

/** Slots for a connection's 1,000 streams. A power of two. */
const SLOTS = 128;

/** A connection's open streams by id. A `Map` with such a turnover would carry them all into the old heap. */
export class StreamTable {
  size = 0;
  readonly #slots = new Array<Stream | undefined>(SLOTS).fill(undefined);

  get(id: number): Stream | undefined {
    let stream = this.#slots[slotOf(id)];
    while (stream && stream.id !== id) stream = stream.neighbour;
    return stream;
  }

  add(stream: Stream): void {
    const slot = slotOf(stream.id);
    stream.neighbour = this.#slots[slot];
    this.#slots[slot] = stream;
    this.size++;
  }

  remove(stream: Stream): void {
    const slot = slotOf(stream.id);
    let before = this.#slots[slot];
    if (before === stream) this.#slots[slot] = stream.neighbour;
    else {
      while (before && before.neighbour !== stream) before = before.neighbour;
      if (before) before.neighbour = stream.neighbour;
    }
    stream.neighbour = undefined;
    this.size--;
  }

  /** A copy, so that they may be removed meanwhile. */
  all(): Stream[] {
    const streams: Stream[] = [];
    for (let stream of this.#slots) for (; stream; stream = stream.neighbour) streams.push(stream);
    return streams;
  }
}

/** One side's ids are all odd. */
function slotOf(id: number): number {
  return (id >> 1) & (SLOTS - 1);
}
