import { BodyBuffer } from '../../support/body-buffer.js';
import type { Memory } from '../../support/memory.js';
import { giveBack } from '../../support/slabs.js';
import type { FrameWriter } from './codec/writer.js';

/**
 * A part of a stream's body that has to wait. Most waits are for one chunk, until the end of a turn, so
 * the first is kept as it is: a request's reserve covers the read that it pins.
 */
export class Chunks {
  length = 0;
  #first: Buffer | undefined;
  /** How much of the first has gone. */
  #offset = 0;
  #rest: BodyBuffer | undefined;

  constructor(private readonly memory: Memory) {}

  push(chunk: Buffer): void {
    if (this.length === 0) this.#first = chunk;
    else (this.#rest ??= new BodyBuffer(this.memory.backlogs)).adopt(chunk);
    this.length += chunk.length;
  }

  /** Not to be mixed with `moveTo`. */
  shift(): Buffer | undefined {
    const chunk = this.#first ?? this.#rest?.shift();
    this.#first = undefined;
    this.length -= chunk?.length ?? 0;
    return chunk;
  }

  /** Copies from the front, and is the last owner of what it has copied. */
  moveTo(writer: FrameWriter, bytes: number): void {
    this.length -= bytes;
    for (let chunk; bytes > 0 && (chunk = this.#first ??= this.#rest?.shift());) {
      const size = Math.min(bytes, chunk.length - this.#offset);
      writer.append(chunk, this.#offset, (this.#offset += size));
      bytes -= size;
      if (this.#offset < chunk.length) return;
      this.#first = undefined;
      this.#offset = 0;
      giveBack(chunk);
    }
  }

  clear(): void {
    this.#first = undefined;
    this.#rest?.clear();
    this.length = this.#offset = 0;
  }
}
