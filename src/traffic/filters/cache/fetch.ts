import { BodyBuffer } from '../../../support/body-buffer.js';
import type { Clock } from '../../../support/clock.js';
import type { Allowance } from '../../../support/memory.js';
import type { Caller } from '../../../wire/http/caller.js';
import { fieldValue, type Fields } from '../../../wire/http/fields.js';
import { wholeSizeOf, type ResponseHead } from '../../../wire/http/message.js';
import { ReplacingRelay } from '../relay.js';
import type { Fill } from './fills.js';
import { variantOf, type Lookup } from './lookup.js';
import type { PendingWrite, CacheStore, Stored } from './store.js';
import { agedFields, replyOf, storedFields, updatedFields, withStatus } from './headers.js';
import { stalenessOf, policyOf, type Settings, type CachePolicy } from './policy.js';

const ERRORS = [500, 502, 503, 504];

export interface FetchPlan {
  readonly lookup: Lookup;
  /** The stored response for this request, which cannot be served without asking the backend. */
  readonly old: Stored | undefined;
  /** Whether the request is a conditional one that revalidates `old`. */
  readonly validates: boolean;
  /** Why the request is forwarded: the `fwd` of `Cache-Status` (RFC 9211). */
  readonly reason: string;
  readonly fill: Fill;
}

export interface FetchSetup {
  readonly store: CacheStore;
  readonly settings: Settings;
  readonly clock: Clock;
}

interface PartialEntry {
  readonly head: ResponseHead;
  readonly policy: CachePolicy;
  readonly body: BodyBuffer;
}

/** Takes a backend's answer to the client, and into the store if it may. */
export class Fetch extends ReplacingRelay {
  outcome: 'miss' | 'revalidated' | 'stale' = 'miss';
  /** The client got only a part of an answer that would be worth storing whole. */
  wantsWhole = false;
  readonly #requestedAtMs: number;
  readonly #pendingWrite: PendingWrite;
  #partial: PartialEntry | undefined;

  constructor(
    client: Caller,
    private readonly plan: FetchPlan,
    private readonly setup: FetchSetup,
    private readonly allowance: Allowance,
  ) {
    super(client);
    this.#requestedAtMs = setup.clock.now();
    this.#pendingWrite = setup.store.beginWrite(plan.lookup);
    plan.fill.leader = this;
  }

  onWaiter(): void {
    if (this.#partial) this.watcher?.onDrain();
  }

  override respond(head: ResponseHead): void {
    const { old, validates, reason, fill } = this.plan;
    const nowMs = this.setup.clock.now();
    const cacheStatus = head.refusal ? `fwd=${reason}` : `fwd=${reason}; fwd-status=${head.status}`;
    const isError = ERRORS.includes(head.status);
    if (old && validates && head.status === 304) return this.#onNotModified(old, head, cacheStatus);
    if (
      old &&
      isError &&
      !this.#pendingWrite.isInvalidated &&
      stalenessOf(old.policy, nowMs) < old.policy.staleIfErrorMs
    ) {
      this.outcome = 'stale';
      this.#serve(old, agedFields(old, `${cacheStatus}; detail=stale-if-error`, nowMs));
      return fill.end('failed');
    }

    const isPart = head.status === 206 || head.status === 304;
    // An error does not take the place of an answer that can still be revalidated.
    const policy = old && isError ? undefined : this.#policyOf(head, isPart ? 200 : head.status);
    const isKept = policy && !isPart && this.request.method === 'GET';
    const hasRoom = this.allowance.memory.pressure === 'none';
    super.respond({
      ...head,
      fields: withStatus(head.fields, isKept && hasRoom ? `${cacheStatus}; stored` : cacheStatus),
    });
    const provesNothing = isError || isPart || (!policy && this.#isAboutTheRequest(head.status));
    if (!provesNothing && !policy) this.#evict();
    if (isKept)
      this.#partial = {
        head,
        policy,
        body: new BodyBuffer(this.allowance, () => this.#endFill('failed')),
      };
    this.wantsWhole = isPart && policy !== undefined && this.#isShared(policy);
    if (!policy || !this.#isShared(policy)) fill.end(provesNothing ? 'failed' : 'unshared');
  }

  override write(chunk: Buffer): boolean {
    const body = this.#partial?.body;
    if (
      body &&
      (body.length + chunk.length > this.setup.store.maxEntry || this.#pendingWrite.isInvalidated)
    )
      this.#endFill('unshared');
    else {
      body?.push(chunk);
      body?.makeOptional();
    }
    // While other requests wait, a slow client's back-pressure is ignored. At most `maxEntry` bytes
    // pile up for it.
    return super.write(chunk) || (this.#partial !== undefined && this.plan.fill.waiters.size > 0);
  }

  override end(trailers: Fields): void {
    const partial = this.#partial;
    if (partial) {
      const stated = fieldValue(partial.head.fields, 'content-length');
      const { length } = partial.body;
      const isWhole = trailers.length === 0 && Number(stated ?? length) === length;
      if (isWhole) this.#put(partial.head, partial.body.join(), partial.policy);
      this.#endFill(isWhole ? 'shared' : 'unshared');
    }
    super.end(trailers);
  }

  override abort(): void {
    this.#endFill('failed');
    super.abort();
  }

  /** Called once, when the exchange is over. */
  finish(): void {
    this.#endFill('left');
    this.setup.store.endWrite(this.#pendingWrite);
  }

  /** Handles a 304: the stored body is still valid. */
  #onNotModified(old: Stored, head: ResponseHead, cacheStatus: string): void {
    const fields = updatedFields(old.fields, head.fields);
    const renewed = { status: old.status, fields };
    const policy = this.#policyOf(renewed, old.status);
    this.outcome = 'revalidated';
    this.#serve(old, withStatus(fields, cacheStatus));
    if (policy) this.#put(renewed, old.body, policy);
    else if (this.#isAboutTheRequest(old.status)) return this.plan.fill.end('failed');
    else this.#evict();
    this.plan.fill.end(policy && this.#isShared(policy) ? 'shared' : 'unshared');
  }

  /**
   * Whether this client's own request made the response uncacheable. That must not evict what other
   * clients use.
   */
  #isAboutTheRequest(status: number): boolean {
    const isRefusal = status >= 400 && status < 500 && status !== 404 && status !== 410;
    return isRefusal || this.plan.lookup.directives.has('no-store');
  }

  /**
   * An authenticated request evicts nothing, since its response says nothing of what other clients
   * would get.
   */
  #evict(): void {
    const { old, lookup } = this.plan;
    if (old && !lookup.isAuthenticated) this.setup.store.remove(old);
  }

  #serve(stored: Stored, fields: Fields): void {
    const [head, body] = replyOf(this.request, stored, fields);
    this.answerInstead(head, body);
  }

  #put({ status, fields }: ResponseHead, body: Buffer, policy: CachePolicy): void {
    const variant = variantOf(policy.vary, this.plan.lookup);
    const kept = storedFields(status, fields, body.length);
    this.setup.store.put(this.#pendingWrite, { status, fields: kept, body, policy, variant });
  }

  #policyOf({ fields, framing, refusal }: ResponseHead, status: number): CachePolicy | undefined {
    const { store, settings, clock } = this.setup;
    const { isAuthenticated, directives } = this.plan.lookup;
    const size = wholeSizeOf(fields) ?? 0;
    if (refusal || framing === 'close' || size > store.maxEntry || directives.has('no-store'))
      return undefined;
    const facts = { isAuthenticated, requestedAtMs: this.#requestedAtMs, nowMs: clock.now() };
    return policyOf({ status, fields }, facts, settings);
  }

  /** Whether other requests could be served this response without waiting for revalidation. */
  #isShared(policy: CachePolicy): boolean {
    return stalenessOf(policy, this.setup.clock.now()) < policy.staleWhileRevalidateMs;
  }

  #endFill(how: Parameters<Fill['end']>[0]): void {
    this.#partial?.body.clear();
    this.#partial = undefined;
    this.plan.fill.end(how);
  }
}
