import { BodyBuffer } from '../../support/body-buffer.js';
import type { Memory } from '../../support/memory.js';
import { giveBack } from '../../support/slabs.js';
import type { FrameWriter } from './codec/writer.js';

/**
 * Buffered body bytes of one stream. Usually just one chunk waits, until the end of the event loop
 * turn, so the first chunk is not copied: the request's memory reserve covers the read buffer that it
 * pins.
 */
export class ChunkQueue {
  length = 0;
  #first: Buffer | undefined;
  /** How much of the first chunk has been consumed. */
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

  /** Copies bytes from the front into `writer`, and returns the slabs that it has emptied. */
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
