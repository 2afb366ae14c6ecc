/** Before each message: a flag for compression, and the length. */
const PREFIX_BYTES = 5;

/** Follows the framing of a gRPC body, in whatever chunks it comes. It keeps none of the bytes. */
export class MessageScanner {
  /** What has come of the message that is not yet whole. */
  partialBytes = 0;
  /** That message's length, as far as its prefix has come. Infinite if the body is not gRPC after all. */
  #length = 0;

  /** With its prefix. Until that has come, the least that it can be. */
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
