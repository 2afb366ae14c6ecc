import type { Fields } from '../../http/fields.js';
import { HpackEncoder } from './hpack.js';
import { FLAG, FRAME_HEADER_BYTES, MAX_FRAME_BYTES, TYPE, type Settings } from './protocol.js';

/** Writes frames one after another into a buffer, which grows if it must. */
export class FrameWriter {
  #bytes: Buffer;
  length = 0;

  constructor(private readonly initialBytes: number) {
    this.#bytes = Buffer.allocUnsafeSlow(initialBytes);
  }

  /** Returns what has been written. It is valid until the next frame is written, or permanently after `renew`. */
  take(): Buffer {
    const written = this.#bytes.subarray(0, this.length);
    this.length = 0;
    if (this.#bytes.length > this.initialBytes) this.renew();
    return written;
  }

  renew(): void {
    this.#bytes = Buffer.allocUnsafeSlow(this.initialBytes);
  }

  append(chunk: Buffer, start = 0, end = chunk.length): void {
    const at = this.#advance(end - start);
    if (end - start === chunk.length) this.#bytes.set(chunk, at);
    else chunk.copy(this.#bytes, at, start, end);
  }

  /** Writes only the frame header. Add the payload with `append`. */
  data(id: number, length: number, isEnd: boolean): void {
    this.#header(
      this.#advance(FRAME_HEADER_BYTES),
      length,
      TYPE.data,
      isEnd ? FLAG.endStream : 0,
      id,
    );
  }

  /** With any CONTINUATION frames. */
  headers(id: number, fields: Fields, encoder: HpackEncoder, isEnd: boolean): void {
    const at = this.#advance(FRAME_HEADER_BYTES + HpackEncoder.maxBytesFor(fields));
    const start = at + FRAME_HEADER_BYTES;
    const flags = isEnd ? FLAG.endStream : 0;
    this.length = encoder.encode(fields, this.#bytes, start);
    if (this.length - start <= MAX_FRAME_BYTES)
      return this.#header(at, this.length - start, TYPE.headers, flags | FLAG.endHeaders, id);

    const block = Buffer.from(this.#bytes.subarray(start, this.length));
    this.length = at;
    for (let from = 0; from < block.length; from += MAX_FRAME_BYTES) {
      const fragment = block.subarray(from, from + MAX_FRAME_BYTES);
      const last = from + fragment.length === block.length ? FLAG.endHeaders : 0;
      const [type, own] = from === 0 ? [TYPE.headers, flags] : [TYPE.continuation, last];
      const payload = this.#frame(fragment.length, type, own, id);
      this.#bytes.set(fragment, payload);
    }
  }

  reset(id: number, code: number): void {
    const at = this.#frame(4, TYPE.reset, 0, id);
    this.#bytes.writeUInt32BE(code, at);
  }

  settings(settings: Settings): void {
    let at = this.#frame(6 * settings.length, TYPE.settings, 0, 0);
    for (const [id, value] of settings)
      at = this.#bytes.writeUInt32BE(value, this.#bytes.writeUInt16BE(id, at));
  }

  settingsAck(): void {
    this.#frame(0, TYPE.settings, FLAG.ack, 0);
  }

  /** The payload has eight characters. */
  ping(payload: string, isAck: boolean): void {
    const at = this.#frame(8, TYPE.ping, isAck ? FLAG.ack : 0, 0);
    this.#bytes.write(payload, at, 8, 'latin1');
  }

  goaway(lastId: number, code: number, reason = ''): void {
    const at = this.#frame(8 + reason.length, TYPE.goaway, 0, 0);
    this.#bytes.writeUInt32BE(lastId, at);
    this.#bytes.writeUInt32BE(code, at + 4);
    this.#bytes.write(reason, at + 8, 'latin1');
  }

  windowUpdate(id: number, bytes: number): void {
    const at = this.#frame(4, TYPE.windowUpdate, 0, id);
    this.#bytes.writeUInt32BE(bytes, at);
  }

  /** Gives where its payload goes. */
  #frame(length: number, type: number, flags: number, id: number): number {
    const at = this.#advance(FRAME_HEADER_BYTES + length);
    this.#header(at, length, type, flags, id);
    return at + FRAME_HEADER_BYTES;
  }

  #header(at: number, length: number, type: number, flags: number, id: number): void {
    const bytes = this.#bytes;
    bytes[at] = length >> 16;
    bytes[at + 1] = length >> 8;
    bytes[at + 2] = length;
    bytes[at + 3] = type;
    bytes[at + 4] = flags;
    bytes[at + 5] = id >> 24;
    bytes[at + 6] = id >> 16;
    bytes[at + 7] = id >> 8;
    bytes[at + 8] = id;
  }

  /** Reserves `size` more bytes, and returns their offset. */
  #advance(size: number): number {
    const at = this.length;
    this.length += size;
    if (this.length > this.#bytes.length) {
      const larger = Buffer.allocUnsafeSlow(Math.max(this.length, 2 * this.#bytes.length));
      this.#bytes.copy(larger, 0, 0, at);
      this.#bytes = larger;
    }
    return at;
  }
}
