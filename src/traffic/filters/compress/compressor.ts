import type { Transform } from 'node:stream';
import { constants, createBrotliCompress, createGzip } from 'node:zlib';
import { BodyBuffer } from '../../../support/body-buffer.js';
import type { Memory } from '../../../support/memory.js';
import { giveBack } from '../../../support/slabs.js';
import type { CallerWatcher } from '../../../wire/http/caller.js';
import type { Fields } from '../../../wire/http/fields.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import type { Refusal } from '../../../wire/http/refusal.js';
import type { Context, Done, Result } from '../../exchange/context.js';
import type { Download } from '../../exchange/download.js';
import { ClientRelay } from '../relay.js';

const KIB = 1024;
/**
 * The most that is compressed at a time, and the most that is queued before the backend gets
 * back-pressure.
 */
const PIECE_BYTES = 64 * KIB;

/** Each flushes after every piece, so no byte waits for a later one. Node runs them in its thread pool. */
const ENCODERS = {
  br: {
    costBytes: 2048 * KIB,
    open: (): Transform =>
      createBrotliCompress({
        flush: constants.BROTLI_OPERATION_FLUSH,
        params: { [constants.BROTLI_PARAM_QUALITY]: 4, [constants.BROTLI_PARAM_LGWIN]: 17 },
      }),
  },
  gzip: {
    costBytes: 512 * KIB,
    open: (): Transform => createGzip({ level: 4, flush: constants.Z_SYNC_FLUSH }),
  },
};

export type Coding = keyof typeof ENCODERS;
export const CODINGS = Object.keys(ENCODERS) as Coding[];

export interface Plan {
  readonly fields: Fields;
  /** Undefined if the body is not compressed. */
  readonly coding?: Coding | undefined;
}

/**
 * Brotli is used only up to half of the compressors' memory, which leaves the rest to many more
 * responses in gzip.
 */
export function hasRoomFor(coding: Coding, { pressure, compressors }: Memory): boolean {
  const mostBytes = compressors.maxBytes / (coding === 'br' ? 2 : 1);
  return pressure === 'none' && compressors.heldBytes + ENCODERS[coding].costBytes <= mostBytes;
}

interface Encoding {
  readonly encoder: Transform;
  readonly costBytes: number;
  readonly waiting: BodyBuffer;
  isBusy: boolean;
  /** Set once the body has ended. */
  trailers?: Fields;
  /** What has to wait for the last compressed byte, in order. */
  readonly afterLastByte: (() => void)[];
}

/** Compresses one answer on its way to a `Download`, no faster than the client reads. */
export class Compressor extends ClientRelay implements CallerWatcher {
  #watcher: CallerWatcher | undefined;
  #work: Encoding | undefined;

  constructor(
    private readonly download: Download,
    private readonly context: Context,
    private readonly plan: (head: ResponseHead) => Plan,
  ) {
    super(download);
    download.watcher = this;
  }

  override get watcher(): CallerWatcher | undefined {
    return this.#watcher;
  }

  override set watcher(watcher: CallerWatcher | undefined) {
    this.#watcher = watcher;
  }

  // From whoever gives the answer.

  override respond(head: ResponseHead): void {
    const { fields, coding } = this.plan(head);
    super.respond({ ...head, fields });
    if (coding && this.request.method !== 'HEAD') this.#begin(coding);
  }

  override write(chunk: Buffer): boolean {
    const work = this.#work;
    if (!work) return super.write(chunk);
    work.waiting.adopt(chunk);
    this.#feed(work);
    return work.waiting.length < PIECE_BYTES && !this.download.isBlocked;
  }

  override end(trailers: Fields): void {
    if (!this.#work) return super.end(trailers);
    this.#work.trailers = trailers;
    this.#feed(this.#work);
  }

  override abort(): void {
    super.abort();
    this.#finish();
  }

  override discardBody(): void {
    if (this.#work) this.#work.afterLastByte.push(() => super.discardBody());
    else super.discardBody();
  }

  /** The source of the answer has finished. `done` is called once the last byte has gone to the client. */
  close(done: Done, result: Result): void {
    if (this.#work && !this.#work.trailers) this.abort();
    if (this.#work) this.#work.afterLastByte.push(() => this.download.close(done, result));
    else this.download.close(done, result);
  }

  // From the client.

  onDrain(): void {
    const work = this.#work;
    if (work) this.#feed(work);
    if ((work?.waiting.length ?? 0) < PIECE_BYTES) this.#watcher?.onDrain();
  }

  onHalfClose(): void {
    this.#watcher?.onHalfClose?.();
  }

  onLeave(refusal?: Refusal): void {
    if (this.#work) this.abort();
    this.#watcher?.onLeave(refusal);
  }

  // The encoder.

  #begin(coding: Coding): void {
    const { context, download } = this;
    const { memory } = context.resources;
    const { costBytes, open } = ENCODERS[coding];
    const waiting = new BodyBuffer(memory.backlogs);
    const work: Encoding = {
      encoder: open(),
      costBytes,
      waiting,
      isBusy: false,
      afterLastByte: [],
    };
    this.#work = work;
    memory.compressors.heldBytes += costBytes;
    memory.expect(costBytes);
    work.encoder
      .on('data', (chunk: Buffer) => context.guard(() => download.write(chunk)))
      .on('error', (error) => this.#work && context.fail(error))
      .on('end', () =>
        context.guard(() => {
          download.end(work.trailers ?? []);
          this.#finish();
        }),
      );
  }

  #feed(work: Encoding): void {
    if (work.isBusy || this.download.isBlocked) return;
    const piece = work.waiting.shift(PIECE_BYTES);
    if (!piece && !work.trailers) return;
    work.isBusy = true;
    if (!piece) return void work.encoder.end();
    work.encoder.write(piece, () => {
      if (this.#work !== work) return;
      giveBack(piece);
      work.isBusy = false;
      if (!this.download.isBlocked) this.context.guard(() => this.onDrain());
    });
  }

  #finish(): void {
    const work = this.#work;
    if (!work) return;
    this.#work = undefined;
    work.encoder.destroy();
    work.waiting.clear();
    this.context.resources.memory.compressors.heldBytes -= work.costBytes;
    for (const step of work.afterLastByte) step();
  }
}
