/** Before each message: a flag for compression, and the length. */
export const PREFIX_BYTES = 5;

/** Follows the framing of a gRPC body, in whatever chunks it comes. It keeps none of the bytes. */
export class MessageScanner {
  /** How many bytes of the current, incomplete message have arrived. */
  partialBytes = 0;
  /** That message's length, from as much of its prefix as has arrived. Infinite if the body is not gRPC. */
  #length = 0;

  /** The current message's size, prefix included. A lower bound until the whole prefix has arrived. */
  get sizeBytes(): number {
    return PREFIX_BYTES + this.#length;
  }

  scan(chunk: Buffer): void {
    for (let at = 0; at < chunk.length;) {
      if (this.partialBytes < PREFIX_BYTES) {
        const byte = chunk[at++] ?? 0;
        if (this.partialBytes++ > 0) this.#length = 256 * this.#length + byte;
        else if (byte > 1) this.#length = Infinity;
      } else {
        const bytes = Math.min(chunk.length - at, this.sizeBytes - this.partialBytes);
        at += bytes;
        this.partialBytes += bytes;
      }
      if (this.partialBytes === this.sizeBytes) this.partialBytes = this.#length = 0;
    }
  }
}
