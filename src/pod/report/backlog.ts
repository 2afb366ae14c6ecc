// `streams: work`: what a model server has yet to read, and what its cache is worth to a request.
import { LRUCache } from 'lru-cache';
import { cacheValueMs } from '../../fleet/estimates/cache.js';
import type { Clock } from '../../support/clock.js';
import { AnswerWatch } from '../../traffic/exchange/answer-watch.js';
import { affinityHintIn, type AffinityHint } from '../../traffic/exchange/decline.js';
import type { Layer } from '../../traffic/exchange/layer.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { isCheck } from './is-check.js';

/** How many affinity keys are remembered. The server's own cache is seldom larger. */
const MAX_KEYS = 10_000;
/** Any request costs about as much as this many bytes of a prompt. */
const OVERHEAD_BYTES = 256;
/** An open stream delays a new request by this share of a service time. */
const STREAM_SHARE = 0.1;
/** The weight of a new sample in the server's speed. */
const GAIN = 0.03;
/**
 * A new key is expected to return once `share` of the last `of` keyed requests had a known key. It
 * is also expected to during the `first` keyed requests, when there is no evidence yet.
 */
const RETURNS = { share: 0.1, of: 100, first: 32 };

/** A request whose answer has not begun. */
interface Pending {
  /** What the server has to read, as far as its cache is known. */
  readonly bytes: number;
  readonly atMs: number;
}

interface KeyState {
  /** The size of the last request with this key. */
  bytes: number;
  open: number;
}

/** The server's own count of the requests that wait, and when that was read. */
export type QueueGauge = () => { readonly load: number; readonly atMs?: number } | undefined;

export class Backlog {
  gauge: QueueGauge | undefined;
  readonly #pending = new Set<Pending>();
  readonly #keys = new LRUCache<string, KeyState>({ max: MAX_KEYS });
  #pendingBytes = 0;
  #open = 0;
  /** When an answer last began, or a request came to a server with none pending. */
  #progressAtMs = 0;
  /** Running means, for each answer that began: the time since the last progress, and its request's bytes. */
  readonly #mean = { ms: 10, bytes: 1024, samples: 0 };
  /** The share of recent keyed requests whose key was already known. */
  #returning = 0;
  #keyed = 0;

  constructor(private readonly clock: Pick<Clock, 'now'>) {}

  /** The time for which a request keeps the next from beginning. */
  get serviceMs(): number {
    return this.#mean.ms;
  }

  get msPerKib(): number {
    return 1024 * this.#msPerByte;
  }

  /** How long a new request would wait. `queued` is how many wait in the sidecar's own queue. */
  waitMs(queued: number): number {
    const [oldest] = this.#pending;
    const bytes = this.#waitingBytes();
    const sinceMs = bytes > 0 ? this.clock.now() - this.#progressAtMs : 0;
    const expectedMs = (oldest?.bytes ?? 0) * this.#msPerByte;
    // A server that is late, or frozen, is taken to need as long again.
    const doneMs = sinceMs <= expectedMs ? sinceMs : 2 * expectedMs - sinceMs;
    const readingMs = Math.max(0, bytes * this.#msPerByte - doneMs);
    return readingMs + (queued + STREAM_SHARE * this.#open) * this.serviceMs;
  }

  /**
   * The time that this pod's cache saves. For a new key, that is what its later requests will save by
   * finding it on the pod that they go to.
   */
  savingMs({ key, bytes }: AffinityHint): number {
    const known = this.#keys.peek(key);
    const savedBytes = known ? Math.min(known.bytes, bytes) : this.#willReturn * bytes;
    return cacheValueMs(savedBytes * this.#msPerByte, known?.open ?? 0, this.#open);
  }

  readonly layer: Layer = (next) => (attempt, request, receiver) => {
    const incoming = attempt.context.request;
    if (isCheck(incoming)) return next(attempt, request, receiver);
    const [pending, key] = this.#begin(incoming);
    const watch = new AnswerWatch(receiver, {
      onFirstByte: (isServed) => this.#answered(pending, isServed),
      onOver: () => {
        this.#open--;
        if (key) key.open--;
      },
    });
    return watch.start((watched) => next(attempt, request, watched));
  };

  get #willReturn(): number {
    return this.#keyed < RETURNS.first ? 1 : Math.min(1, this.#returning / RETURNS.share);
  }

  get #msPerByte(): number {
    return this.#mean.ms / this.#mean.bytes;
  }

  /**
   * The prompt bytes that the server has yet to read. A response that is not streamed begins only
   * when it is complete, so a pending request may already be running. The gauge, if there is one,
   * says how many still wait.
   */
  #waitingBytes(): number {
    const reading = this.gauge?.();
    if (!reading) return this.#pendingBytes;
    const pending = [...this.#pending];
    const since = pending.filter(({ atMs }) => atMs > (reading.atMs ?? Infinity)).length;
    const waiting = Math.ceil(reading.load) + since;
    // Any that the gauge counts beyond ours have bypassed this sidecar.
    const unseenBytes = Math.max(0, waiting - pending.length) * this.#mean.bytes;
    return pending
      .slice(Math.max(0, pending.length - waiting))
      .reduce((sum, { bytes }) => sum + bytes, unseenBytes);
  }

  #begin({ fields, body }: IncomingRequest): [Pending, KeyState | undefined] {
    const hint = affinityHintIn(fields);
    const known = hint && this.#keys.get(hint.key);
    const newBytes = (hint?.bytes ?? body?.length ?? 0) - (known?.bytes ?? 0);
    const pending = { bytes: OVERHEAD_BYTES + Math.max(0, newBytes), atMs: this.clock.now() };
    if (this.#pending.size === 0) this.#progressAtMs = pending.atMs;
    this.#pending.add(pending);
    this.#pendingBytes += pending.bytes;
    this.#open++;
    if (!hint) return [pending, undefined];

    const gain = 1 / Math.min(RETURNS.of, ++this.#keyed);
    this.#returning += gain * (Number(known !== undefined) - this.#returning);
    const key = known ?? { bytes: 0, open: 0 };
    [key.bytes, key.open] = [hint.bytes, key.open + 1];
    // The key is copied, since a slice of a header would keep all the request's headers in memory.
    if (!known) this.#keys.set(Buffer.from(hint.key).toString(), key);
    return [pending, key];
  }

  #answered(pending: Pending, isServed: boolean): void {
    this.#pending.delete(pending);
    this.#pendingBytes -= pending.bytes;
    if (!isServed) return;
    const [mean, nowMs] = [this.#mean, this.clock.now()];
    const gain = Math.max(GAIN, 1 / ++mean.samples);
    mean.ms += gain * (nowMs - this.#progressAtMs - mean.ms);
    mean.bytes += gain * (pending.bytes - mean.bytes);
    this.#progressAtMs = nowMs;
  }
}
