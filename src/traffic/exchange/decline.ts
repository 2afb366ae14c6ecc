// The two ways in which an `inbound` hands a request back, so that any method can go elsewhere: it is
// too busy, or it cannot connect to its app. Either way it names the calling Plimsoll, by its pseudonym
// in `Via`. The same words passed along by an app name some other caller, and are not believed.
import { formatLoad } from '../../fleet/load/number.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { LeaseRequest } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Preference } from '../../fleet/table/policy.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue, withoutField, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { proxyStatusOf, type Refusal } from '../../wire/http/refusal.js';
import { Relay } from '../../wire/http/relay.js';
import type { Receiver } from '../../wire/http/transport.js';
import { Failure, type FailureType } from '../../wire/net/failure.js';
import type { Layer, AttemptInfo } from './layer.js';

/** The caller's offer: how long a wait it would accept. Each hop takes it off, so it is never passed on. */
export const ACCEPT_WAIT_FIELD = 'plimsoll-accept-wait';

/**
 * Tells a pod with `streams: work` a hash of the affinity key, and how many bytes of the body are
 * not a prefix that all requests share.
 */
export const AFFINITY_FIELD = 'plimsoll-affinity';
const HINT = /^([\da-f]{1,8}); bytes=(\d{1,9})$/;
const OFFER = /^(\d+(?:\.\d+)?); caller=(plimsoll-[\da-f]{8})$/;
const DECLINED = 503;
const UNDELIVERED_STATUS = /^plimsoll; error=(\w+); caller=(\S+)$/;
const UNDELIVERED: readonly (readonly [FailureType, string])[] = [
  ['connection_refused', 'its app refused the connection'],
  ['connection_timeout', 'its app took no connection in time'],
];
const UNDELIVERED_OTHERWISE = ['connection_terminated', 'it could not connect to its app'] as const;

// The caller's side.

export interface DeclineRules {
  readonly upstream: Pick<
    Upstream,
    'acceptedWait' | 'allowsDeclines' | 'offered' | 'leaseOther' | 'leaseAgain'
  >;
  /** How often one request may be declined. */
  readonly most: number;
}

/** Adds the `plimsoll-accept-wait` header (the offer) to each attempt that may be declined. */
export function acceptWaitLayer(pseudonym: string): Layer {
  const declined = declineFor(pseudonym);
  return (next) => (attempt, request, receiver) => {
    if (attempt.acceptedMs === undefined) return next(attempt, request, receiver);
    const { method, target, host, body, upgrade, acceptsTrailers } = request;
    const offer = `${formatLoad(attempt.acceptedMs)}; caller=${pseudonym}`;
    const fields = [...request.fields, ACCEPT_WAIT_FIELD, offer];
    const offered = { method, target, host, fields, body, upgrade, acceptsTrailers };
    return next(attempt, offered, new DeclineRelay(receiver, attempt, declined));
  };
}

/** Receives the answer to an offer. A decline is read to its end, so that the connection is kept. */
class DeclineRelay extends Relay {
  #isDeclined = false;

  constructor(
    next: Receiver,
    private readonly attempt: AttemptInfo,
    private readonly declined: string,
  ) {
    super(next);
  }

  override onHead(head: ResponseHead): void {
    const { status, fields } = head;
    this.#isDeclined = status === DECLINED && fieldValue(fields, 'proxy-status') === this.declined;
    if (!this.#isDeclined) super.onHead(head);
  }

  override onData(chunk: Buffer): boolean {
    return this.#isDeclined || super.onData(chunk);
  }

  override onEnd(trailers: Fields): void {
    if (this.#isDeclined) this.attempt.onDeclined();
    else super.onEnd(trailers);
  }

  override onFailure(failure: Failure): void {
    if (this.#isDeclined) this.attempt.onDeclined();
    else super.onFailure(failure);
  }
}

/** Tracks the pods that have declined one request, and chooses where it goes next. */
export class Declines {
  readonly #declinedBy: Backend[] = [];
  /** The shortest wait that one of them stated. */
  #best: { readonly backend: Backend; readonly waitMs: number } | undefined;
  /** One of those pods had requests from other callers, so only the pod itself knows its queue. */
  #isShared = false;
  #isOver = false;

  private constructor(
    private readonly declining: DeclineRules,
    /** If the request has an affinity preference, the policy sets the accepted wait. */
    private readonly preference: Preference | undefined,
  ) {}

  static ifAllowed(declining: DeclineRules, { preference }: LeaseRequest): Declines | undefined {
    const { allowsDeclines, acceptedWait, offered } = declining.upstream;
    // A warm cache makes a pod look too quick, which must not keep it from declining.
    if (preference ? offered.length < 2 : !allowsDeclines) return undefined;
    if (!preference) acceptedWait.offered();
    return new Declines(declining, preference);
  }

  get count(): number {
    return this.#declinedBy.length;
  }

  /** The longest wait to accept at this backend. Undefined if this attempt cannot be declined. */
  acceptedMsAt({ state }: Backend): number | undefined {
    const { acceptedWait } = this.declining.upstream;
    if (this.#isOver || state !== 'healthy') return undefined;
    return this.preference ? this.preference.acceptedMs : acceptedWait.ms;
  }

  /**
   * Ends the lease of a declined attempt, and gives the next lease. Undefined if no suitable pod
   * has room.
   */
  after(lease: Lease, claim: LeaseRequest): Lease | undefined {
    const { upstream, most } = this.declining;
    const { backend } = lease;
    const waitMs = backend.report?.queue?.waitMs ?? Infinity;
    if (waitMs < (this.#best?.waitMs ?? Infinity)) this.#best = { backend, waitMs };
    this.#isShared ||= backend.reported.others > 0;
    this.#declinedBy.push(backend);
    backend.declines++;
    lease.cancel();
    if (!this.preference) upstream.acceptedWait.declined(lease.latencyMs ?? 0);

    const other = this.count < most ? upstream.leaseOther(claim, this.#declinedBy) : undefined;
    if (other) return other;
    this.#isOver = true;
    // Prefer an untried pod: those that have declined this key are the ones that all its callers try first.
    const untried = this.preference && upstream.leaseOther(claim, this.#declinedBy);
    if (untried) return untried;
    // A sole caller knows the queues as well as the pods do, and their speeds better.
    if (!this.#isShared) return upstream.leaseOther(claim, []);
    const best = this.#best;
    return best && upstream.leaseAgain(claim, best.backend);
  }
}

/**
 * The connect failure, if this response is an `inbound` telling us by name that its app never got
 * the request.
 */
export function undeliveredFailure(head: ResponseHead, pseudonym: string): Failure | undefined {
  // To a gRPC client it is a 200 with no body.
  if (head.status !== 502 && head.status !== 504 && !head.final) return undefined;
  const [, error, named] =
    UNDELIVERED_STATUS.exec(fieldValue(head.fields, 'proxy-status') ?? '') ?? [];
  if (named !== pseudonym) return undefined;
  const [type, message] = UNDELIVERED.find(([known]) => known === error) ?? UNDELIVERED_OTHERWISE;
  return new Failure(type, 'unconnected', message);
}

// The pod's side.

export interface Offer {
  readonly acceptedMs: number;
  readonly caller: string;
}

/** The offer in a request. Undefined unless it names the last hop in `Via`. */
export function offerIn({ fields }: { readonly fields: Fields }): Offer | undefined {
  const value = fieldValue(fields, ACCEPT_WAIT_FIELD);
  if (value === undefined) return undefined;
  const [, ms, caller] = OFFER.exec(value) ?? [];
  const isOwn = caller !== undefined && fieldValue(fields, 'via')?.endsWith(caller);
  return isOwn ? { acceptedMs: Number(ms), caller } : undefined;
}

export interface AffinityHint {
  readonly key: string;
  readonly bytes: number;
}

export function affinityHintIn(fields: Fields): AffinityHint | undefined {
  const [, key, bytes] = HINT.exec(fieldValue(fields, AFFINITY_FIELD) ?? '') ?? [];
  return key === undefined ? undefined : { key, bytes: Number(bytes) };
}

export function declineOf({ caller }: Offer, report: Fields): ResponseHead {
  return { status: DECLINED, fields: ['Proxy-Status', declineFor(caller), ...report], final: true };
}

/**
 * If the request never reached the app, adds the caller's pseudonym to the refusal's
 * `Proxy-Status`, so that the caller may retry it.
 */
export function withCallerNamed(
  head: ResponseHead,
  refusal: Refusal,
  request: IncomingRequest,
): ResponseHead {
  if (refusal.reach !== 'unconnected') return head;
  const caller = /plimsoll-[\da-f]{8}$/.exec(fieldValue(request.fields, 'via') ?? '')?.[0];
  const fields = withoutField(head.fields, 'proxy-status');
  fields.push('Proxy-Status', proxyStatusOf({ ...refusal, caller }));
  // Over HTTP/1.1, a caller looks for this in a 502 or 504 alone, and not in gRPC-Web's 200.
  const status = caller && request.version !== '2' ? refusal.status : head.status;
  return { ...head, status, fields };
}

/**
 * An app that is itself a proxy could relay a `Proxy-Status` that names our caller. Adding a member
 * to that header keeps the caller from believing it.
 */
export function withRelayedStatusMarked({ status, fields }: ResponseHead): Fields {
  const namesCaller = fieldValue(fields, 'proxy-status')?.includes('; caller=plimsoll-');
  return namesCaller ? [...fields, 'Proxy-Status', `plimsoll; received-status=${status}`] : fields;
}

function declineFor(caller: string): string {
  return proxyStatusOf({ error: 'connection_limit_reached', caller });
}
