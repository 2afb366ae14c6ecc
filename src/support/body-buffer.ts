// The one way to buffer body bytes. A chunk is usually a view that pins a larger read buffer, or lies
// in a slab that will be reused. Such a chunk is copied, and small ones are coalesced into blocks. A
// large body is copied into slabs, so that its read buffers are collected young. The memory budget is
// charged for what is really held.
import type { LinkedList } from './linked-list.js';
import type { Allowance, Optional } from './memory.js';
import { giveBack, isSlab, lend, SLAB_BYTES } from './slabs.js';

/** Blocks grow with the body up to this size. */
const BLOCK_BYTES = 16 * 1024;
/** The heap overhead of the objects around one piece. */
const OVERHEAD_BYTES = 256;
/** A body up to this size may fill its allowance to twice the limit, so that large ones cannot crowd it out. */
export const SMALL_BODY_BYTES = 64 * 1024;
/** An optional body that has not grown for this long may be revoked to make room for one that grows. */
const STALLED_MS = 1000;

interface Piece {
  bytes: Buffer;
  readonly costBytes: number;
  /** The part that is in use. A block has room behind it. */
  start: number;
  end: number;
}

export class BodyBuffer implements Optional {
  line: LinkedList<Optional> | undefined;
  before: Optional | undefined;
  behind: Optional | undefined;
  grewAtMs = 0;
  length = 0;
  readonly #pieces: Piece[] = [];

  constructor(
    private readonly allowance: Allowance,
    /** Called when the buffer has been revoked while it was optional. */
    private readonly onRevoked?: () => void,
  ) {}

  /** Views that stay valid, whatever becomes of the buffer. */
  get chunks(): Buffer[] {
    return this.#pieces.map((piece) => {
      // A slab that others can see must never be reused, and `giveBack` ignores a view of one.
      if (isSlab(piece.bytes)) piece.bytes = piece.bytes.subarray();
      return viewOf(piece, piece.end);
    });
  }

  /** Whether the allowance has room for this body. Revokes stalled optional bodies to make room. */
  fits(moreBytes = 0): boolean {
    const { allowance } = this;
    const { memory, optional } = allowance;
    if (memory.pressure !== 'none') return false;
    const maxBytes = allowance.maxBytes * (this.length + moreBytes <= SMALL_BODY_BYTES ? 2 : 1);
    while (allowance.heldBytes + moreBytes > maxBytes) {
      const oldest = optional.first;
      if (!oldest || oldest === this || memory.clock.now() - oldest.grewAtMs < STALLED_MS)
        return false;
      oldest.revoke();
    }
    return true;
  }

  push(chunk: Buffer): void {
    const size = chunk.length;
    if (size === 0) return;
    const last = this.#pieces.at(-1);
    if (last && last.bytes.length - last.end >= size) last.end += chunk.copy(last.bytes, last.end);
    else if (this.length >= SMALL_BODY_BYTES && size >= BLOCK_BYTES / 4 && size <= SLAB_BYTES)
      this.#spill(chunk, last);
    else this.#addChunk(chunk);
    this.length += size;
  }

  /** Like `push`, for a body that is kept only briefly: a chunk that fills its read buffer is not copied. */
  pushWithoutCopy(chunk: Buffer): void {
    if (chunk.length < BLOCK_BYTES) return this.push(chunk);
    this.#addChunk(chunk);
    this.length += chunk.length;
  }

  /** Like `push`, but takes ownership: a slab is kept if at least half full, and otherwise copied and given back. */
  adopt(chunk: Buffer): void {
    const slabBytes = isSlab(chunk) ? chunk.buffer.byteLength : Infinity;
    if (2 * chunk.length < slabBytes) {
      this.push(chunk);
      return giveBack(chunk);
    }
    this.#add(chunk, chunk.length, slabBytes);
    this.length += chunk.length;
  }

  /** Allocates room for `bytes` more now. */
  reserve(bytes: number): void {
    if (bytes > 0) this.#add(Buffer.allocUnsafeSlow(bytes), 0, bytes);
  }

  /** Takes up to `maxBytes` from the front. It may return less than is buffered. */
  shift(maxBytes = Infinity): Buffer | undefined {
    const [piece] = this.#pieces;
    if (!piece) return undefined;
    const chunk = viewOf(piece, Math.min(piece.end, piece.start + maxBytes));
    piece.start += chunk.length;
    this.length -= chunk.length;
    if (piece.start === piece.end) {
      this.#pieces.shift();
      this.allowance.heldBytes -= piece.costBytes;
    }
    return chunk;
  }

  /** The whole body, copied into one buffer of exactly its size. */
  join(): Buffer {
    const whole = Buffer.allocUnsafeSlow(this.length);
    this.#pieces.reduce((at, { bytes, start, end }) => at + bytes.copy(whole, at, start, end), 0);
    return whole;
  }

  /**
   * Lets the memory budget revoke the buffer: now if it does not fit, or at any later time. Call it
   * after each `push`.
   */
  makeOptional(): void {
    this.grewAtMs = this.allowance.memory.clock.now();
    this.allowance.optional.add(this);
    if (!this.fits()) this.revoke();
  }

  makeRequired(): void {
    this.line?.remove(this);
  }

  revoke(): void {
    this.clear();
    this.onRevoked?.();
  }

  clear(): void {
    this.makeRequired();
    for (let piece; (piece = this.#pieces.pop());) {
      this.allowance.heldBytes -= piece.costBytes;
      if (piece.start === 0) giveBack(piece.bytes);
    }
    this.length = 0;
  }

  /** Fills the last piece, and puts the rest in a new slab. */
  #spill(chunk: Buffer, last: Piece | undefined): void {
    const copied = last ? chunk.copy(last.bytes, last.end) : 0;
    if (last) last.end += copied;
    const slab = lend(SLAB_BYTES);
    this.#add(slab, chunk.copy(slab, 0, copied), SLAB_BYTES);
  }

  #addChunk(chunk: Buffer): void {
    const size = chunk.length;
    const pinnedBytes = chunk.buffer.byteLength;
    const isWorthAPiece = this.length === 0 || size >= BLOCK_BYTES / 4;
    // No read is larger than a slab, so a larger chunk is part of something shared, such as a cached response.
    if (size > SLAB_BYTES || (isWorthAPiece && 2 * size >= pinnedBytes && !isSlab(chunk)))
      return this.#add(chunk, size, pinnedBytes);
    const block = Buffer.allocUnsafeSlow(Math.max(size, Math.min(this.length, BLOCK_BYTES)));
    this.#add(block, chunk.copy(block), block.length);
  }

  #add(bytes: Buffer, end: number, pinnedBytes: number): void {
    const costBytes = pinnedBytes + OVERHEAD_BYTES;
    this.#pieces.push({ bytes, costBytes, start: 0, end });
    this.allowance.heldBytes += costBytes;
  }
}

function viewOf({ bytes, start }: Piece, end: number): Buffer {
  return end - start === bytes.length ? bytes : bytes.subarray(start, end);
}

/** Copies a small chunk that would pin a whole read buffer while it waits in one of Node's streams. */
export function unpinned(chunk: Buffer): Buffer {
  if (chunk.length >= BLOCK_BYTES || 4 * chunk.length >= chunk.buffer.byteLength) return chunk;
  const copy = Buffer.allocUnsafeSlow(chunk.length);
  copy.set(chunk);
  return copy;
}
