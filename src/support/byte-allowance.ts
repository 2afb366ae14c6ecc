/** A bound on the memory that many holders use together. */
export class ByteAllowance {
  constructor(private leftBytes: number) {}

  /** Takes all of them or none. */
  take(bytes: number): boolean {
    if (bytes > this.leftBytes) return false;
    this.leftBytes -= bytes;
    return true;
  }

  giveBack(bytes: number): void {
    this.leftBytes += bytes;
  }
}
