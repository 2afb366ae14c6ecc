// A large answer would otherwise allocate all of its size outside the heap, and each few dozen
// megabytes of that cost a full collection. A slab that is not given back is merely collected.

export const SLAB_BYTES = 64 * 1024;
export const SHORT_SLAB_BYTES = SLAB_BYTES / 4;
/** Of each size. */
const MAX_FREE = 64;

/** Every connection to a backend without TLS reads into this one buffer, so what outlasts a read is copied out of it. */
export const READ_BUFFER = Buffer.allocUnsafeSlow(SLAB_BYTES);

const slabs = new WeakMap<ArrayBufferLike, Buffer>();
const free = { long: [] as Buffer[], short: [] as Buffer[] };

/** For up to `SLAB_BYTES`. A chunk that fills no more than half of a short slab gets none. */
export function copyOf(view: Buffer): Buffer {
  const { length } = view;
  const size = length > SHORT_SLAB_BYTES ? SLAB_BYTES : SHORT_SLAB_BYTES;
  const copy =
    2 * length <= SHORT_SLAB_BYTES
      ? Buffer.allocUnsafe(length)
      : (freeOf(size).pop() ?? newSlab(size)).subarray(0, length);
  copy.set(view);
  return copy;
}

/** For the last owner of a chunk, once it is done with it. Any chunk may be given. */
export function giveBack(chunk: Buffer): void {
  const slab = 2 * chunk.length > SHORT_SLAB_BYTES && slabs.get(chunk.buffer);
  if (slab && freeOf(slab.length).length < MAX_FREE) freeOf(slab.length).push(slab);
}

export function isSlab(chunk: Buffer): boolean {
  return slabs.has(chunk.buffer);
}

function freeOf(size: number): Buffer[] {
  return size === SLAB_BYTES ? free.long : free.short;
}

function newSlab(size: number): Buffer {
  const slab = Buffer.allocUnsafeSlow(size);
  slabs.set(slab.buffer, slab);
  return slab;
}
