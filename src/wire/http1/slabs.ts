// A large answer would otherwise allocate all of its size outside the heap, and each few dozen
// megabytes of that cost a full collection. A slab that is not given back is merely collected.

export const SLAB_BYTES = 64 * 1024;
/** A smaller chunk would hold on to too much that it does not use. */
const LEAST_BYTES = SLAB_BYTES / 4;
const MAX_FREE = 64;

const slabs = new WeakMap<ArrayBufferLike, Buffer>();
const free: Buffer[] = [];

/** For up to `SLAB_BYTES`. */
export function copyOf(view: Buffer): Buffer {
  const { length } = view;
  const copy =
    length < LEAST_BYTES
      ? Buffer.allocUnsafe(length)
      : (free.pop() ?? newSlab()).subarray(0, length);
  copy.set(view);
  return copy;
}

/** For the last owner of a chunk, once it is done with it. Any chunk may be given. */
export function giveBack(chunk: Buffer): void {
  const slab = slabs.get(chunk.buffer);
  if (slab && free.length < MAX_FREE) free.push(slab);
}

export function isSlab(chunk: Buffer): boolean {
  return slabs.has(chunk.buffer);
}

function newSlab(): Buffer {
  const slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  slabs.set(slab.buffer, slab);
  return slab;
}
