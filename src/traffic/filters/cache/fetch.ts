import { BodyBuffer } from '../../../support/body-buffer.js';
import type { Clock } from '../../../support/clock.js';
import type { Allowance } from '../../../support/memory.js';
import type { Caller } from '../../../wire/http/caller.js';
import { fieldValue, type Fields } from '../../../wire/http/fields.js';
import { wholeSizeOf, type ResponseHead } from '../../../wire/http/message.js';
import { ReplacingRelay } from '../relay.js';
import type { Fill } from './fills.js';
import { variantOf, type Lookup } from './lookup.js';
import type { Claim, Store, Stored } from './store.js';
import { agedFields, replyOf, storedFields, updatedFields, withStatus } from './stored.js';
import { stalenessOf, termsOf, type Settings, type Terms } from './terms.js';

const ERRORS = [500, 502, 503, 504];

export interface Errand {
  readonly lookup: Lookup;
  /** What the store has for this request, but cannot serve unasked. */
  readonly old: Stored | undefined;
  /** Whether the backend is asked if `old` still holds. */
  readonly validates: boolean;
  /** Why the request goes on, in the words of RFC 9211. */
  readonly reason: string;
  readonly fill: Fill;
}

export interface FetchSetup {
  readonly store: Store;
  readonly settings: Settings;
  readonly clock: Clock;
}

interface Intake {
  readonly head: ResponseHead;
  readonly terms: Terms;
  readonly body: BodyBuffer;
}

/** Takes a backend's answer to the client, and into the store if it may. */
export class Fetch extends ReplacingRelay {
  outcome: 'miss' | 'revalidated' | 'stale' = 'miss';
  /** The client got only a part of an answer that would be worth storing whole. */
  wantsWhole = false;
  readonly #askedAtMs: number;
  readonly #claim: Claim;
  #intake: Intake | undefined;

  constructor(
    client: Caller,
    private readonly errand: Errand,
    private readonly setup: FetchSetup,
    private readonly allowance: Allowance,
  ) {
    super(client);
    this.#askedAtMs = setup.clock.now();
    this.#claim = setup.store.claim(errand.lookup);
    errand.fill.leader = this;
  }

  onWaiter(): void {
    if (this.#intake) this.watcher?.onDrain();
  }

  override respond(head: ResponseHead): void {
    const { old, validates, reason, fill } = this.errand;
    const nowMs = this.setup.clock.now();
    const story = head.refusal ? `fwd=${reason}` : `fwd=${reason}; fwd-status=${head.status}`;
    const isError = ERRORS.includes(head.status);
    if (old && validates && head.status === 304) return this.#renew(old, head, story);
    if (
      old &&
      isError &&
      !this.#claim.isVoid &&
      stalenessOf(old.terms, nowMs) < old.terms.onErrorMs
    ) {
      this.outcome = 'stale';
      this.#serve(old, agedFields(old, `${story}; detail=stale-if-error`, nowMs));
      return fill.end('failed');
    }

    const isPart = head.status === 206 || head.status === 304;
    // An error does not take the place of an answer that can still be revalidated.
    const terms = old && isError ? undefined : this.#termsOf(head, isPart ? 200 : head.status);
    const isKept = terms && !isPart && this.request.method === 'GET';
    const hasRoom = this.allowance.memory.pressure === 'none';
    super.respond({
      ...head,
      fields: withStatus(head.fields, isKept && hasRoom ? `${story}; stored` : story),
    });
    const provesNothing = isError || isPart || (!terms && this.#isAboutTheRequest(head.status));
    if (!provesNothing && !terms) this.#evict();
    if (isKept)
      this.#intake = {
        head,
        terms,
        body: new BodyBuffer(this.allowance, () => this.#giveUp('failed')),
      };
    this.wantsWhole = isPart && terms !== undefined && this.#isShared(terms);
    if (!terms || !this.#isShared(terms)) fill.end(provesNothing ? 'failed' : 'unshared');
  }

  override write(chunk: Buffer): boolean {
    const body = this.#intake?.body;
    if (body && (body.length + chunk.length > this.setup.store.maxEntry || this.#claim.isVoid))
      this.#giveUp('unshared');
    else {
      body?.push(chunk);
      body?.makeOptional();
    }
    // A slow client must not hold up those that wait. It then has `maxEntry` unread at most.
    return super.write(chunk) || (this.#intake !== undefined && this.errand.fill.waiters.size > 0);
  }

  override end(trailers: Fields): void {
    const intake = this.#intake;
    if (intake) {
      const stated = fieldValue(intake.head.fields, 'content-length');
      const { length } = intake.body;
      const isWhole = trailers.length === 0 && Number(stated ?? length) === length;
      if (isWhole) this.#put(intake.head, intake.body.join(), intake.terms);
      this.#giveUp(isWhole ? 'shared' : 'unshared');
    }
    super.end(trailers);
  }

  override abort(): void {
    this.#giveUp('failed');
    super.abort();
  }

  /** Called once, when the exchange is over. */
  finish(): void {
    this.#giveUp('left');
    this.setup.store.release(this.#claim);
  }

  /** The backend says that the stored body still holds. */
  #renew(old: Stored, head: ResponseHead, story: string): void {
    const fields = updatedFields(old.fields, head.fields);
    const renewed = { status: old.status, fields };
    const terms = this.#termsOf(renewed, old.status);
    this.outcome = 'revalidated';
    this.#serve(old, withStatus(fields, story));
    if (terms) this.#put(renewed, old.body, terms);
    else if (this.#isAboutTheRequest(old.status)) return this.errand.fill.end('failed');
    else this.#evict();
    this.errand.fill.end(terms && this.#isShared(terms) ? 'shared' : 'unshared');
  }

  /** An answer that one client has made unfit to store must not cost the others theirs. */
  #isAboutTheRequest(status: number): boolean {
    const isRefusal = status >= 400 && status < 500 && status !== 404 && status !== 410;
    return isRefusal || this.errand.lookup.directives.has('no-store');
  }

  /** What a user with a login gets says nothing of what the others would. */
  #evict(): void {
    const { old, lookup } = this.errand;
    if (old && !lookup.hasLogin) this.setup.store.remove(old);
  }

  #serve(stored: Stored, fields: Fields): void {
    const [head, body] = replyOf(this.request, stored, fields);
    this.answerInstead(head, body);
  }

  #put({ status, fields }: ResponseHead, body: Buffer, terms: Terms): void {
    const variant = variantOf(terms.vary, this.errand.lookup);
    const kept = storedFields(status, fields, body.length);
    this.setup.store.put(this.#claim, { status, fields: kept, body, terms, variant });
  }

  #termsOf({ fields, framing, refusal }: ResponseHead, status: number): Terms | undefined {
    const { store, settings, clock } = this.setup;
    const { hasLogin, directives } = this.errand.lookup;
    const size = wholeSizeOf(fields) ?? 0;
    if (refusal || framing === 'close' || size > store.maxEntry || directives.has('no-store'))
      return undefined;
    const circumstances = { hasLogin, askedAtMs: this.#askedAtMs, nowMs: clock.now() };
    return termsOf({ status, fields }, circumstances, settings);
  }

  /** Whether other requests could have it without asking. */
  #isShared(terms: Terms): boolean {
    return stalenessOf(terms, this.setup.clock.now()) < terms.whileRenewedMs;
  }

  #giveUp(how: Parameters<Fill['end']>[0]): void {
    this.#intake?.body.clear();
    this.#intake = undefined;
    this.errand.fill.end(how);
  }
}
