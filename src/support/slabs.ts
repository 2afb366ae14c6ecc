// A pool of reusable buffers. Without it, a large body would allocate its whole size outside the heap,
// and every dozen megabytes of that cost a full garbage collection. A slab that is not given back is
// just collected.

export const SLAB_BYTES = 64 * 1024;
export const SHORT_SLAB_BYTES = SLAB_BYTES / 4;
/** The most free slabs kept of each size. */
const MAX_FREE = 256;

/** All plain-text backend connections read into this one buffer, so anything that outlives a read must be copied. */
export const READ_BUFFER = Buffer.allocUnsafeSlow(SLAB_BYTES);

interface Slab {
  readonly bytes: Buffer;
  /** The chunk that it has been lent for. */
  chunk: Buffer | undefined;
}

const slabs = new WeakMap<ArrayBufferLike, Slab>();
/** Held weakly, so that a full collection takes them when they are no longer in use. */
let free: WeakRef<{ long: Slab[]; short: Slab[] }> | undefined;

/** Copies up to `SLAB_BYTES` into a slab, or into an ordinary buffer if that would fill at most half a short slab. */
export function copyOf(view: Buffer): Buffer {
  const { length } = view;
  const copy = 2 * length <= SHORT_SLAB_BYTES ? Buffer.allocUnsafe(length) : lend(length);
  copy.set(view);
  return copy;
}

/** A chunk of up to `SLAB_BYTES`, whose content is left over from its last use. */
export function lend(length: number): Buffer {
  const size = length > SHORT_SLAB_BYTES ? SLAB_BYTES : SHORT_SLAB_BYTES;
  const slab = freeOf(size).pop() ?? newSlab(size);
  return (slab.chunk = slab.bytes.subarray(0, length));
}

/**
 * Returns a chunk's slab to the pool; only its last owner may call this. Other buffers, and views of a
 * chunk, are ignored.
 */
export function giveBack(chunk: Buffer): void {
  const slab = 2 * chunk.length > SHORT_SLAB_BYTES && slabs.get(chunk.buffer);
  if (!slab || slab.chunk !== chunk) return;
  slab.chunk = undefined;
  const alike = freeOf(slab.bytes.length);
  if (alike.length < MAX_FREE) alike.push(slab);
}

export function isSlab(chunk: Buffer): boolean {
  return slabs.has(chunk.buffer);
}

function freeOf(size: number): Slab[] {
  let lists = free?.deref();
  if (!lists) free = new WeakRef((lists = { long: [], short: [] }));
  return size === SLAB_BYTES ? lists.long : lists.short;
}

function newSlab(size: number): Slab {
  const slab = { bytes: Buffer.allocUnsafeSlow(size), chunk: undefined };
  slabs.set(slab.bytes.buffer, slab);
  return slab;
}
