// How a busy `inbound` hands a request back. The caller says how long a wait it would accept, and both
// the question and the answer name it by its pseudonym in `Via`, as in undelivered.ts.
import { formatLoad } from '../../fleet/load/number.js';
import type { Caller, IncomingRequest } from '../../wire/http/caller.js';
import { fieldValue, NO_FIELDS, type Fields } from '../../wire/http/fields.js';
import type { ResponseHead } from '../../wire/http/message.js';
import { proxyStatusOf } from '../../wire/http/refusal.js';
import { Relay } from '../../wire/http/relay.js';
import type { Receiver, Request } from '../../wire/http/transport.js';
import type { Failure } from '../../wire/net/failure.js';

/** Each hop takes it off, so it is never passed on. */
export const ACCEPT_WAIT_FIELD = 'plimsoll-accept-wait';

const OFFER = /^(\d+(?:\.\d+)?); caller=(plimsoll-[\da-f]{8})$/;
const DECLINED = 503;

export interface Offer {
  readonly acceptedMs: number;
  readonly caller: string;
}

export function withOffer(request: Request, { acceptedMs, caller }: Offer): Request {
  const { method, target, host, body, upgrade, acceptsTrailers } = request;
  const fields = [
    ...request.fields,
    ACCEPT_WAIT_FIELD,
    `${formatLoad(acceptedMs)}; caller=${caller}`,
  ];
  return { method, target, host, fields, body, upgrade, acceptsTrailers };
}

/** Nothing, unless it is the last hop's own. */
export function offerIn({ fields }: IncomingRequest): Offer | undefined {
  const value = fieldValue(fields, ACCEPT_WAIT_FIELD);
  if (value === undefined) return undefined;
  const [, ms, caller] = OFFER.exec(value) ?? [];
  const isOwn = caller !== undefined && fieldValue(fields, 'via')?.endsWith(caller);
  return isOwn ? { acceptedMs: Number(ms), caller } : undefined;
}

export function decline(client: Caller, { caller }: Offer, report: Fields): void {
  const fields = ['Proxy-Status', declineFor(caller), ...report];
  client.respond({ status: DECLINED, fields, final: true });
  client.end(NO_FIELDS);
  client.discardBody();
}

export interface Declined {
  /** Nothing more is heard of that try. */
  onDeclined(head: ResponseHead): void;
}

/** Receives the answer to a request with an offer. A decline is read to its end, so that the connection is kept. */
export class Offered extends Relay {
  #decline: ResponseHead | undefined;

  constructor(
    next: Receiver,
    private readonly caller: string,
    private readonly sender: Declined,
  ) {
    super(next);
  }

  override onHead(head: ResponseHead): void {
    const { status, fields } = head;
    if (status === DECLINED && fieldValue(fields, 'proxy-status') === declineFor(this.caller))
      this.#decline = head;
    else super.onHead(head);
  }

  override onData(chunk: Buffer): boolean {
    return this.#decline ? true : super.onData(chunk);
  }

  override onEnd(trailers: Fields): void {
    if (this.#decline) this.sender.onDeclined(this.#decline);
    else super.onEnd(trailers);
  }

  override onFailure(failure: Failure): void {
    if (this.#decline) this.sender.onDeclined(this.#decline);
    else super.onFailure(failure);
  }
}

function declineFor(caller: string): string {
  return proxyStatusOf({ error: 'connection_limit_reached', caller });
}
