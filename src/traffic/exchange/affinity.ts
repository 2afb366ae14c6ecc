// The request's side of `affinity`: it works out the key and the size, and records the outcome. The
// backend is chosen in fleet/balance.
import type { KeyPart } from '../../config/schema/balancing.js';
import { TUNING } from '../../fleet/estimates/tuning.js';
import type { Preference } from '../../fleet/table/policy.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { Clock } from '../../support/clock.js';
import { hashOf } from '../../support/hash.js';
import { Histogram } from '../../support/histogram.js';
import type { Caller } from '../../wire/http/caller.js';
import { AnswerWatch } from './answer-watch.js';
import type { Context, Done } from './context.js';
import { AFFINITY_FIELD } from './decline.js';
import type { Layer } from './layer.js';
import { PromptKeys } from './prompt/keys.js';
import { readAhead } from './prompt/read-ahead.js';
import { keyReader, type KeyReader } from './request-key.js';

export class Affinity {
  /** Requests that were served: by their key's own pod, by another, or with no key. */
  readonly counts = { preferred: 0, other: 0, unkeyed: 0 };
  /** Time to first byte: from a request's head to the first byte of the response body. */
  readonly firstByte = new Histogram();
  /** A moving average of the time to first byte. */
  firstByteMs: number | undefined;
  readonly #keys: PromptKeys | KeyReader;
  /** Attempts under way, by key. */
  readonly #open = new Map<string, number>();
  #meanBytes = 0;

  constructor(
    by: 'prompt' | readonly KeyPart[],
    private readonly upstream: Pick<Upstream, 'offered'>,
    private readonly clock: Clock,
  ) {
    this.#keys = by === 'prompt' ? new PromptKeys() : keyReader(by);
  }

  get isByPrompt(): boolean {
    return this.#keys instanceof PromptKeys;
  }

  /** Calls `next` once the request's preference is known, or with undefined if it has no key. */
  prefer(
    client: Caller,
    context: Context,
    done: Done,
    next: (preference: Preference | undefined, done: Done) => void,
  ): void {
    const keys = this.#keys;
    if (!(keys instanceof PromptKeys)) {
      const key = keys(context.request);
      const bytes = context.request.body?.length ?? 0;
      return next(key === undefined ? undefined : this.#preference(key, bytes), done);
    }
    readAhead(client, context, done, (prompt, bodyBytes, over) => {
      const found = prompt && keys.keyOf(prompt, Math.max(1, this.upstream.offered.length));
      if (!found) return next(undefined, over);
      const bytes = Math.max(1, bodyBytes - found.commonBytes);
      this.#meanBytes += this.#meanBytes ? TUNING.slowGain * (bytes - this.#meanBytes) : bytes;
      next(this.#preference(found.key, bytes, bytes / this.#meanBytes), over);
    });
  }

  readonly layer: Layer = (next) => (attempt, request, receiver) => {
    const { backend } = attempt.lease;
    const { preference } = attempt.claim;
    const size = preference?.size ?? 0;
    const watch = new AnswerWatch(receiver, {
      onFirstByte: (isServed) => {
        backend.pendingPrompts -= size;
        if (!isServed) return;
        this.counts[
          preference ? (preference.own === backend ? 'preferred' : 'other') : 'unkeyed'
        ]++;
        if (preference) this.#recordFirstByte(this.clock.now() - attempt.context.startMs);
      },
      onOver: () => preference && this.#addOpen(preference.key, -1),
    });
    if (preference) this.#addOpen(preference.key, 1);
    backend.pendingPrompts += size;
    const isHinted = preference && backend.report?.queue?.backlogMs !== undefined;
    const hint = isHinted && `${hashOf(preference.key).toString(16)}; bytes=${preference.bytes}`;
    const sent = hint ? { ...request, fields: [...request.fields, AFFINITY_FIELD, hint] } : request;
    return watch.start((watched) => next(attempt, sent, watched));
  };

  #preference(key: string, bytes: number, size?: number): Preference {
    return { key, bytes, size, openWithKey: this.#open.get(key) ?? 0 };
  }

  #addOpen(key: string, change: number): void {
    const count = (this.#open.get(key) ?? 0) + change;
    if (count > 0) this.#open.set(key, count);
    else this.#open.delete(key);
  }

  #recordFirstByte(ms: number): void {
    const mean = this.firstByteMs ?? ms;
    this.firstByteMs = mean + TUNING.gain * (ms - mean);
    this.firstByte.add(ms / 1000);
  }
}
