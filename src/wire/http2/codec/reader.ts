// Parses frames from bytes, however they are split, and makes every check that needs no stream state.
import { HpackDecoder, type Entry } from './hpack.js';
import {
  CODE,
  ConnectionError,
  FLAG,
  FRAME_HEADER_BYTES,
  MAX_FRAME_BYTES,
  MAX_STREAM_ID,
  MAX_WINDOW_BYTES,
  PREFACE,
  SETTING,
  TYPE,
  type Settings,
} from './protocol.js';

/** Limits on one header block, with its CONTINUATION frames. */
const MAX_BLOCK = { bytes: 256 * 1024, frames: 128 };
const MAX_SETTINGS = 32;
const SETTING_BYTES = 6;
const PRIORITY_BYTES = 5;

export interface FrameEvents {
  /**
   * A DATA frame, or the part of it that has arrived. `bytes` is valid only during the call. `padding`
   * also counts against the flow-control windows, and is reported once per frame.
   */
  onData(
    id: number,
    bytes: Buffer,
    start: number,
    end: number,
    padding: number,
    isEnd: boolean,
  ): void;
  /** A whole header block. */
  onHeaders(id: number, entries: readonly Entry[], isEnd: boolean): void;
  onReset(id: number, code: number): void;
  onSettings(settings: Settings): void;
  onSettingsAck(): void;
  onPing(payload: string, isAck: boolean): void;
  onGoaway(lastId: number, code: number): void;
  onWindowUpdate(id: number, bytes: number): void;
  /** PRIORITY, or a frame of an unknown type. */
  onIgnored(): void;
  onStreamError(id: number, code: number, reason: string): void;
}

/** A header block that awaits its CONTINUATION frames. */
interface Block {
  readonly id: number;
  readonly isEnd: boolean;
  readonly dependsOnItself: boolean;
  readonly fragments: Buffer[];
  bytes: number;
}

export class FrameReader {
  readonly #decoder = new HpackDecoder();
  #prefaceLeft: number;
  #hasSettings = false;
  #isStopped = false;
  /** The start of a frame that spans reads. For DATA this is only the frame header, since the payload is streamed. */
  #partial: Buffer | undefined;
  #partialBytes = 0;
  #block: Block | undefined;
  readonly #data = { id: 0, left: 0, padding: 0, isEnd: false };
  #skipBytes = 0;

  /** `isServer`: the bytes begin with a client's preface. */
  constructor(
    isServer: boolean,
    private readonly events: FrameEvents,
  ) {
    this.#prefaceLeft = isServer ? PREFACE.length : 0;
  }

  /** A part of a header block has come, and no other frame can until the rest has. */
  get isInBlock(): boolean {
    return (
      this.#block !== undefined || (this.#partialBytes > 3 && this.#partial?.[3] === TYPE.headers)
    );
  }

  /** Stops all further events, even from the current read. */
  stop(): void {
    this.#isStopped = true;
    this.#partial = this.#block = undefined;
  }

  /** Keeps none of `bytes`. Throws a `ConnectionError`, and is of no more use after that. */
  read(bytes: Buffer, end = bytes.length): void {
    let at = this.#prefaceLeft > 0 ? this.#readPreface(bytes, end) : 0;
    while (at < end && !this.#isStopped) {
      if (this.#data.left > 0) at = this.#readData(bytes, at, end);
      else if (this.#skipBytes > 0) {
        const skipped = Math.min(this.#skipBytes, end - at);
        this.#skipBytes -= skipped;
        at += skipped;
      } else if (this.#partial) at = this.#complete(this.#partial, bytes, at, end);
      else {
        const size = sizeAt(bytes, at, end);
        if (at + size > end) this.#partial = Buffer.allocUnsafe(size);
        else {
          this.#readFrame(bytes, at);
          at += size;
        }
      }
    }
  }

  #readPreface(bytes: Buffer, end: number): number {
    const size = Math.min(this.#prefaceLeft, end);
    if (!PREFACE.startsWith(bytes.toString('latin1', 0, size), PREFACE.length - this.#prefaceLeft))
      throw protocolError('the preface is not valid');
    this.#prefaceLeft -= size;
    return size;
  }

  #complete(partial: Buffer, bytes: Buffer, at: number, end: number): number {
    const copied = bytes.copy(partial, this.#partialBytes, at, end);
    if ((this.#partialBytes += copied) < partial.length) return at + copied;
    const size = sizeAt(partial, 0, partial.length);
    if (size > partial.length) this.#partial = Buffer.concat([partial], size);
    else {
      this.#partial = undefined;
      this.#partialBytes = 0;
      this.#readFrame(partial, 0);
    }
    return at + copied;
  }

  #readFrame(bytes: Buffer, at: number): void {
    const { events } = this;
    const length = lengthAt(bytes, at);
    const type = bytes[at + 3] ?? 0;
    const flags = bytes[at + 4] ?? 0;
    const id = uint31At(bytes, at + 5);
    const start = at + FRAME_HEADER_BYTES;
    if (!this.#hasSettings && (type !== TYPE.settings || flags & FLAG.ack))
      throw protocolError('the first frame is not SETTINGS');
    if (
      this.#block ? type !== TYPE.continuation || id !== this.#block.id : type === TYPE.continuation
    )
      throw protocolError('a header block is not in one piece');

    switch (type) {
      case TYPE.data:
        return this.#beginData(requireStreamId(id), flags, bytes, start, length);
      case TYPE.headers:
        return this.#readHeaders(requireStreamId(id), flags, bytes, start, length);
      case TYPE.continuation:
        return this.#continueBlock(flags, bytes, start, start + length);
      case TYPE.priority:
        if (length !== PRIORITY_BYTES)
          return events.onStreamError(
            requireStreamId(id),
            CODE.frameSizeError,
            'PRIORITY has a wrong size',
          );
        return requireStreamId(id) === uint31At(bytes, start)
          ? this.#onCycle(id)
          : events.onIgnored();
      case TYPE.reset:
        expectSize(length === 4);
        return events.onReset(requireStreamId(id), bytes.readUInt32BE(start));
      case TYPE.settings:
        expectConnection(id);
        expectSize(flags & FLAG.ack ? length === 0 : length % SETTING_BYTES === 0);
        this.#hasSettings = true;
        if (flags & FLAG.ack) return events.onSettingsAck();
        return events.onSettings(settingsIn(bytes, start, length / SETTING_BYTES));
      case TYPE.pushPromise:
        throw protocolError('pushes are not allowed');
      case TYPE.ping:
        expectConnection(id);
        expectSize(length === 8);
        return events.onPing(bytes.toString('latin1', start, start + 8), (flags & FLAG.ack) !== 0);
      case TYPE.goaway:
        expectConnection(id);
        expectSize(length >= 8);
        return events.onGoaway(uint31At(bytes, start), bytes.readUInt32BE(start + 4));
      case TYPE.windowUpdate:
        expectSize(length === 4);
        return this.#readWindowUpdate(id, uint31At(bytes, start));
      default:
        return events.onIgnored();
    }
  }

  #beginData(id: number, flags: number, bytes: Buffer, start: number, length: number): void {
    const padding = paddingOf(flags, bytes, start, length);
    const data = this.#data;
    data.id = id;
    data.left = length - padding;
    data.padding = padding;
    data.isEnd = (flags & FLAG.endStream) !== 0;
    this.#skipBytes = Math.max(0, padding - 1);
    if (data.left === 0) this.events.onData(id, bytes, start, start, padding, data.isEnd);
  }

  #readData(bytes: Buffer, at: number, end: number): number {
    const data = this.#data;
    const { padding } = data;
    const size = Math.min(data.left, end - at);
    data.left -= size;
    data.padding = 0;
    this.events.onData(data.id, bytes, at, at + size, padding, data.isEnd && data.left === 0);
    return at + size;
  }

  #readHeaders(id: number, flags: number, bytes: Buffer, start: number, length: number): void {
    const padding = paddingOf(flags, bytes, start, length);
    const end = start + length - Math.max(0, padding - 1);
    let at = start + Math.min(padding, 1);
    let dependsOnItself = false;
    if (flags & FLAG.priority) {
      if (at + PRIORITY_BYTES > end) throw protocolError('HEADERS is too short for its priority');
      dependsOnItself = uint31At(bytes, at) === id;
      at += PRIORITY_BYTES;
    }
    const isEnd = (flags & FLAG.endStream) !== 0;
    if (flags & FLAG.endHeaders)
      return this.#onBlock(id, this.#decoder.decode(bytes, at, end), isEnd, dependsOnItself);
    this.#block = { id, isEnd, dependsOnItself, fragments: [], bytes: 0 };
    this.#continueBlock(flags, bytes, at, end);
  }

  #continueBlock(flags: number, bytes: Buffer, start: number, end: number): void {
    const block = this.#block;
    if (!block) return;
    const frames = block.fragments.push(Buffer.from(bytes.subarray(start, end)));
    if ((block.bytes += end - start) > MAX_BLOCK.bytes || frames > MAX_BLOCK.frames)
      throw new ConnectionError(CODE.enhanceYourCalm, 'a header block goes on for too long');
    if (!(flags & FLAG.endHeaders)) return;
    this.#block = undefined;
    const entries = this.#decoder.decode(Buffer.concat(block.fragments), 0, block.bytes);
    this.#onBlock(block.id, entries, block.isEnd, block.dependsOnItself);
  }

  #onBlock(id: number, entries: Entry[], isEnd: boolean, dependsOnItself: boolean): void {
    this.events.onHeaders(id, entries, isEnd);
    if (dependsOnItself && !this.#isStopped) this.#onCycle(id);
  }

  #onCycle(id: number): void {
    this.events.onStreamError(id, CODE.protocolError, 'a stream depends on itself');
  }

  #readWindowUpdate(id: number, bytes: number): void {
    if (bytes > 0) this.events.onWindowUpdate(id, bytes);
    else if (id === 0) throw protocolError('a window grows by nothing');
    else this.events.onStreamError(id, CODE.protocolError, 'a window grows by nothing');
  }
}

/** How many bytes of this frame are needed to parse it, as far as is known yet. */
function sizeAt(bytes: Buffer, at: number, end: number): number {
  if (end - at < FRAME_HEADER_BYTES) return FRAME_HEADER_BYTES;
  const length = lengthAt(bytes, at);
  expectSize(length <= MAX_FRAME_BYTES);
  if (bytes[at + 3] !== TYPE.data) return FRAME_HEADER_BYTES + length;
  return FRAME_HEADER_BYTES + ((bytes[at + 4] ?? 0) & FLAG.padded ? Math.min(length, 1) : 0);
}

function lengthAt(bytes: Buffer, at: number): number {
  return ((bytes[at] ?? 0) << 16) | ((bytes[at + 1] ?? 0) << 8) | (bytes[at + 2] ?? 0);
}

/** Ignores the reserved top bit. */
function uint31At(bytes: Buffer, at: number): number {
  return (((bytes[at] ?? 0) << 24) | lengthAt(bytes, at + 1)) & MAX_STREAM_ID;
}

/** The padding's size, including the Pad Length byte. */
function paddingOf(flags: number, bytes: Buffer, start: number, length: number): number {
  if (!(flags & FLAG.padded)) return 0;
  expectSize(length > 0);
  const padding = 1 + (bytes[start] ?? 0);
  if (padding > length) throw protocolError('padding is longer than its frame');
  return padding;
}

function settingsIn(bytes: Buffer, start: number, count: number): Settings {
  if (count > MAX_SETTINGS) throw new ConnectionError(CODE.enhanceYourCalm, 'too many settings');
  return Array.from({ length: count }, (_, index) => {
    const at = start + SETTING_BYTES * index;
    const [id, value] = [bytes.readUInt16BE(at), bytes.readUInt32BE(at + 2)];
    if (id === SETTING.initialWindowSize && value > MAX_WINDOW_BYTES)
      throw new ConnectionError(CODE.flowControlError, 'a window is too large');
    const isFrameSize = value >= MAX_FRAME_BYTES && value < 2 ** 24;
    if (id === SETTING.enablePush ? value > 1 : id === SETTING.maxFrameSize && !isFrameSize)
      throw protocolError('a setting is out of range');
    return [id, value];
  });
}

function requireStreamId(id: number): number {
  if (id === 0) throw protocolError("a stream's frame names no stream");
  return id;
}

function expectConnection(id: number): void {
  if (id !== 0) throw protocolError("the connection's frame names a stream");
}

function expectSize(isRight: boolean): void {
  if (!isRight) throw new ConnectionError(CODE.frameSizeError, 'a frame has a wrong size');
}

export function protocolError(reason: string): ConnectionError {
  return new ConnectionError(CODE.protocolError, reason);
}
