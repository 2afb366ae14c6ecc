import type { Clock } from '../../../support/clock.js';
import { fieldValue, type Fields } from '../../../wire/http/fields.js';
import type { ResponseHead } from '../../../wire/http/message.js';
import type { Client } from '../../exchange/handler.js';
import { ClientRelay } from '../relay.js';
import type { Fill } from './fills.js';
import { variantOf, type Lookup } from './lookup.js';
import type { Claim, Store, Stored } from './store.js';
import { agedFields, replyOf, storedFields, updatedFields, withStatus } from './stored.js';
import { stalenessOf, termsOf, type Settings, type Terms } from './terms.js';

const ERRORS = [500, 502, 503, 504];
/** What a chunk weighs beyond its bytes, so that tiny ones cannot get round the store's size. */
const CHUNK_OVERHEAD_BYTES = 128;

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

export interface FetchContext {
  readonly store: Store;
  readonly settings: Settings;
  readonly clock: Clock;
}

interface Intake {
  readonly head: ResponseHead;
  readonly terms: Terms;
  readonly chunks: Buffer[];
  bytes: number;
}

/** Takes a backend's answer to the client, and into the store if it may. */
export class Fetch extends ClientRelay {
  outcome: 'miss' | 'revalidated' | 'stale' = 'miss';
  /** What the client was told, if that is not what the backend said. */
  status: number | undefined;
  /** The client got only a part of an answer that would be worth storing whole. */
  wantsWhole = false;
  readonly #askedAtMs: number;
  readonly #claim: Claim;
  #intake: Intake | undefined;

  constructor(
    client: Client,
    private readonly errand: Errand,
    private readonly context: FetchContext,
  ) {
    super(client);
    this.#askedAtMs = context.clock.now();
    this.#claim = context.store.claim(errand.lookup);
    errand.fill.onWaiter = () => this.#intake && this.watcher?.onDrain();
  }

  override respond(head: ResponseHead): void {
    const { old, validates, reason, fill } = this.errand;
    const nowMs = this.context.clock.now();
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
    super.respond({
      ...head,
      fields: withStatus(head.fields, isKept ? `${story}; stored` : story),
    });
    if (old && !isError && !isPart && !terms) this.context.store.remove(old);
    if (isKept) this.#intake = { head, terms, chunks: [], bytes: 0 };
    this.wantsWhole = isPart && terms !== undefined && this.#isShared(terms);
    if (!terms || !this.#isShared(terms)) fill.end(isError || isPart ? 'failed' : 'unshared');
  }

  override write(chunk: Buffer): boolean {
    const { store } = this.context;
    const intake = this.#intake;
    if (intake) {
      const fits = (intake.bytes += chunk.length) <= store.maxEntry;
      if (fits && store.hold(this.#claim, chunk.length + CHUNK_OVERHEAD_BYTES))
        intake.chunks.push(Buffer.from(chunk));
      else this.#giveUp('unshared');
    }
    // A slow client must not hold up those that wait. It then has `maxEntry` unread at most.
    return super.write(chunk) || (this.#intake !== undefined && this.errand.fill.waiters.size > 0);
  }

  override end(trailers: Fields): void {
    const intake = this.#intake;
    if (intake) {
      const stated = fieldValue(intake.head.fields, 'content-length');
      const isWhole = trailers.length === 0 && Number(stated ?? intake.bytes) === intake.bytes;
      // Not from Node's pool, where a small body would hold on to 8 KiB.
      const body = Buffer.allocUnsafeSlow(intake.bytes);
      intake.chunks.reduce((at, chunk) => at + chunk.copy(body, at), 0);
      if (isWhole) this.#put(intake.head, body, intake.terms);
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
    this.context.store.release(this.#claim);
  }

  /** The backend says that the stored body still holds. */
  #renew(old: Stored, head: ResponseHead, story: string): void {
    const fields = updatedFields(old.fields, head.fields);
    const renewed = { status: old.status, fields };
    const terms = this.#termsOf(renewed, old.status);
    this.outcome = 'revalidated';
    this.#serve(old, withStatus(fields, story));
    if (terms) this.#put(renewed, old.body, terms);
    else this.context.store.remove(old);
    this.errand.fill.end(terms && this.#isShared(terms) ? 'shared' : 'unshared');
  }

  #serve(stored: Stored, fields: Fields): void {
    const [head, body] = replyOf(this.request, stored, fields);
    this.status = head.status;
    this.answerInstead(head, body);
  }

  #put({ status, fields }: ResponseHead, body: Buffer, terms: Terms): void {
    const variant = variantOf(terms.vary, this.errand.lookup);
    const kept = storedFields(status, fields, body.length);
    this.context.store.put(this.#claim, { status, fields: kept, body, terms, variant });
  }

  #termsOf({ fields, framing, refusal }: ResponseHead, status: number): Terms | undefined {
    const { store, settings, clock } = this.context;
    const { hasLogin, directives } = this.errand.lookup;
    const total = /\/(\d+)$/.exec(fieldValue(fields, 'content-range') ?? '')?.[1];
    const size = Number(total ?? fieldValue(fields, 'content-length') ?? 0);
    if (refusal || framing === 'close' || size > store.maxEntry || directives.has('no-store'))
      return undefined;
    const circumstances = { hasLogin, askedAtMs: this.#askedAtMs, nowMs: clock.now() };
    return termsOf({ status, fields }, circumstances, settings);
  }

  /** Whether other requests could have it without asking. */
  #isShared(terms: Terms): boolean {
    return stalenessOf(terms, this.context.clock.now()) < terms.whileRenewedMs;
  }

  #giveUp(how: Parameters<Fill['end']>[0]): void {
    this.#intake = undefined;
    this.context.store.vacate(this.#claim);
    this.errand.fill.end(how);
  }
}
