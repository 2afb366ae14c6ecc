// The one way to keep the bytes of a body. A chunk is mostly a view of a larger read, all of which it
// keeps alive, or lies in a slab that will be used again. Such a chunk is copied, and small ones are
// gathered in blocks. A large body is gathered in slabs, so that its reads die young. The budget is charged for what is really held.
import type { Line } from './line.js';
import type { Allowance, Optional } from './memory.js';
import { giveBack, isSlab, lend, SLAB_BYTES } from './slabs.js';

/** Blocks grow with the body up to this size. */
const BLOCK_BYTES = 16 * 1024;
/** What the objects around a piece of memory take. */
const OVERHEAD_BYTES = 256;
/** A body up to this size may take its allowance to twice the bound, so that large ones cannot crowd it out. */
export const SMALL_BODY_BYTES = 64 * 1024;
/** An optional body that has not grown for this long gives way to one that grows. */
const STALLED_MS = 1000;

interface Piece {
  bytes: Buffer;
  readonly costBytes: number;
  /** The part that is in use. A block has room behind it. */
  start: number;
  end: number;
}

export class BodyBuffer implements Optional {
  line: Line<Optional> | undefined;
  before: Optional | undefined;
  behind: Optional | undefined;
  grewAtMs = 0;
  length = 0;
  readonly #pieces: Piece[] = [];

  constructor(
    private readonly allowance: Allowance,
    /** Told when it has been emptied while it was optional. */
    private readonly onRevoked?: () => void,
  ) {}

  /** Views that stay valid, whatever becomes of the buffer. */
  get chunks(): Buffer[] {
    return this.#pieces.map((piece) => {
      // A slab that others can see must not be given back, by them or by this buffer.
      if (isSlab(piece.bytes)) piece.bytes = piece.bytes.subarray();
      return viewOf(piece, piece.end);
    });
  }

  /** Whether its allowance has room for it. Optional bodies that have stalled are revoked to make that. */
  fits(moreBytes = 0): boolean {
    const { allowance } = this;
    const { memory, optional } = allowance;
    if (memory.pressure !== 'none') return false;
    const mostBytes = allowance.maxBytes * (this.length + moreBytes <= SMALL_BODY_BYTES ? 2 : 1);
    while (allowance.heldBytes + moreBytes > mostBytes) {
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

  /** As `push`, for a body that is kept only for a moment: a chunk that fills its read is not copied. */
  pushAsItIs(chunk: Buffer): void {
    if (chunk.length < BLOCK_BYTES) return this.push(chunk);
    this.#addChunk(chunk);
    this.length += chunk.length;
  }

  /** As `push`, for the chunk's last owner: a slab is kept if it is well filled, and else given back. */
  adopt(chunk: Buffer): void {
    const slabBytes = isSlab(chunk) ? chunk.buffer.byteLength : Infinity;
    if (2 * chunk.length < slabBytes) {
      this.push(chunk);
      return giveBack(chunk);
    }
    this.#add(chunk, chunk.length, slabBytes);
    this.length += chunk.length;
  }

  /** Takes the room for so many more bytes now. */
  reserve(bytes: number): void {
    if (bytes > 0) this.#add(Buffer.allocUnsafeSlow(bytes), 0, bytes);
  }

  /** Takes from the front: no more than `mostBytes`, and maybe fewer than it has. */
  shift(mostBytes = Infinity): Buffer | undefined {
    const [piece] = this.#pieces;
    if (!piece) return undefined;
    const chunk = viewOf(piece, Math.min(piece.end, piece.start + mostBytes));
    piece.start += chunk.length;
    this.length -= chunk.length;
    if (piece.start === piece.end) {
      this.#pieces.shift();
      this.allowance.heldBytes -= piece.costBytes;
    }
    return chunk;
  }

  /** All of it, in memory of exactly its size. */
  join(): Buffer {
    const whole = Buffer.allocUnsafeSlow(this.length);
    this.#pieces.reduce((at, { bytes, start, end }) => at + bytes.copy(whole, at, start, end), 0);
    return whole;
  }

  /** Lets the budget take it back: now if it does not fit, or else at any time. Call it after each `push`. */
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
    // No read is larger than a slab, so such a chunk is part of something shared, as of a cached answer.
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

/** For a chunk that goes into one of Node's streams, where it may wait and keep a whole read alive. */
export function unpinned(chunk: Buffer): Buffer {
  if (chunk.length >= BLOCK_BYTES || 4 * chunk.length >= chunk.buffer.byteLength) return chunk;
  const copy = Buffer.allocUnsafeSlow(chunk.length);
  copy.set(chunk);
  return copy;
}
