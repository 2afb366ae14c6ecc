// RFC 9113, 4.1.
const HEADER_BYTES = 9;
const TYPE_INDEX = 3;

/** Tells the type of each frame that passes in one direction, and keeps none of the bytes. */
export class FrameScanner {
  /** What has come of the next frame's header. */
  #headerBytes = 0;
  #length = 0;

  constructor(
    /** Bytes to pass before the next header. */
    private skip: number,
    private readonly onFrame: (type: number) => void,
  ) {}

  scan(bytes: Buffer): void {
    let at = this.skip;
    for (; at < bytes.length; at++) {
      const [index, byte = 0] = [this.#headerBytes++, bytes[at]];
      if (index < TYPE_INDEX) this.#length = 256 * this.#length + byte;
      else if (index === TYPE_INDEX) this.onFrame(byte);
      if (this.#headerBytes < HEADER_BYTES) continue;
      at += this.#length;
      this.#headerBytes = this.#length = 0;
    }
    this.skip = at - bytes.length;
  }
}
