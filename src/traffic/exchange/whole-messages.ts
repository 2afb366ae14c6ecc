import type { ByteAllowance } from '../../support/byte-allowance.js';

/** Before each message: a flag for compression, and the length. */
const PREFIX_BYTES = 5;
/** The largest that gRPC takes by default. */
const MAX_HELD_BYTES = 4 * 1024 * 1024;
const NOTHING = Buffer.alloc(0);

/**
 * Holds back the part of a gRPC answer that is not yet a whole message. If the backend dies there,
 * the client then reads the status that we give, and not a broken message. A client can do nothing
 * with part of one anyway. What is too large to hold passes as it comes.
 */
export class WholeMessages {
  /** The start of a prefix. */
  #prefix: Buffer = NOTHING;
  /** Bytes that the present message still lacks, and where it gathers if it is held. */
  #lacking = 0;
  #message: Buffer | undefined;

  constructor(private readonly allowance: ByteAllowance) {}

  /** Gives what may go on. */
  pass(chunk: Buffer): Buffer {
    const bytes = this.#prefix.length > 0 ? Buffer.concat([this.#prefix, chunk]) : chunk;
    this.#prefix = NOTHING;
    const message = this.#message;
    const due = Math.min(this.#lacking, bytes.length);
    if (message) bytes.copy(message, message.length - this.#lacking, 0, due);
    this.#lacking -= due;
    if (this.#lacking > 0) return message ? NOTHING : bytes;

    this.drop();
    const end = this.#holdTail(bytes, due);
    if (!message) return end === bytes.length ? bytes : bytes.subarray(0, end);
    return end === due ? message : Buffer.concat([message, bytes.subarray(due, end)]);
  }

  /** Gives what is held, for an answer that its backend has ended as it is. */
  rest(): Buffer {
    return this.#message?.subarray(0, this.#message.length - this.#lacking) ?? this.#prefix;
  }

  drop(): void {
    this.allowance.giveBack(this.#message?.length ?? 0);
    this.#message = undefined;
  }

  /** Goes over the messages that begin at `from`, and gives where the bytes that may pass end. */
  #holdTail(bytes: Buffer, from: number): number {
    let start = from;
    while (start < bytes.length) {
      if ((bytes[start] ?? 0) > 1) {
        // It is not framed as gRPC after all.
        this.#lacking = Infinity;
        return bytes.length;
      }
      if (bytes.length - start < PREFIX_BYTES) break;
      const size = PREFIX_BYTES + bytes.readUInt32BE(start + 1);
      this.#lacking = Math.max(0, start + size - bytes.length);
      if (this.#lacking === 0) start += size;
      else if (size > PREFIX_BYTES + MAX_HELD_BYTES || !this.allowance.take(size))
        return bytes.length;
      else {
        bytes.copy((this.#message = Buffer.allocUnsafe(size)), 0, start);
        return start;
      }
    }
    if (start < bytes.length) this.#prefix = Buffer.from(bytes.subarray(start));
    return start;
  }
}
