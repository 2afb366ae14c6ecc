const LF = 0x0a;
const CR = 0x0d;
const ZERO = 0x30;
const ONE = 0x31;
const NINE = 0x39;
/** Where the status begins in `HTTP/1.1 100`. */
const STATUS_AT = 9;

/** What a 100 is turned into: a status with no meaning. */
export const MASKED_CONTINUE = 109;

/**
 * undici drops the connection on a `100 Continue` that it did not ask for, though a client must
 * accept one (RFC 9110, 15.2). This rewrites its last digit in the bytes as they arrive, however
 * they are split, and stops looking at the status of the final answer.
 */
export class ContinueMask {
  #position = -1;
  #tens: number | undefined;
  #lineIsEmpty = false;

  expectAnswer(): void {
    this.#position = 0;
  }

  apply(chunk: Buffer): void {
    for (let i = 0; i < chunk.length && this.#position >= 0; i++) {
      const byte = chunk[i];
      const at = this.#position++;
      if (at === 0 && (byte === CR || byte === LF)) this.#position = 0;
      else if (at === STATUS_AT && byte !== ONE) this.#position = -1;
      else if (at === STATUS_AT + 1) this.#tens = byte;
      else if (at === STATUS_AT + 2 && this.#tens === ZERO && byte === ZERO) chunk[i] = NINE;
      else if (byte === LF && this.#lineIsEmpty) this.#position = 0;
      if (byte !== CR) this.#lineIsEmpty = byte === LF;
    }
  }
}
