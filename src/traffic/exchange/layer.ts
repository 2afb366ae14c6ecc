import type { LeaseRequest } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Guard } from '../../wire/http/relay.js';
import type { Call, Receiver, Request } from '../../wire/http/transport.js';

/** What a layer knows of an attempt. */
export interface AttemptInfo {
  readonly lease: Lease;
  readonly claim: LeaseRequest;
  readonly context: Guard & {
    readonly request: IncomingRequest;
    readonly isGrpc: boolean;
    readonly startMs: number;
  };
  /** It goes over TLS. */
  readonly isSecure?: boolean;
  /** It is a hedge's copy of another attempt. */
  readonly isCopy: boolean;
  /** The longest queue wait that the attempt accepts at its backend. Undefined if it cannot be declined. */
  readonly acceptedMs: number | undefined;
  /** The backend has declined the request. The call emits no more events. */
  onDeclined(): void;
}

/** Puts one attempt on the wire. It keeps the contract of `Transport.send`. */
export type Send = (attempt: AttemptInfo, request: Request, receiver: Receiver) => Call;

/**
 * A function around the sending of each attempt. It may change the request, and what the receiver
 * sees of the response.
 */
export type Layer = (next: Send) => Send;
