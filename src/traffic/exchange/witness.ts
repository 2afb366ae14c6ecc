import type { Claim } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import type { Request } from '../../wire/http/transport.js';
import type { Result } from './result.js';

/** Follows one request through its tries. A request has one only while it is tapped or traced. */
export interface Witness {
  /** A try, or a hedge's copy, goes out. Gives the request to send. */
  onTry(lease: Lease, request: Request, claim: Claim, isCopy: boolean): Request;
  onOver(result: Result): void;
}

export function both(first: Witness | undefined, second: Witness | undefined): Witness | undefined {
  if (!first || !second) return first ?? second;
  return {
    onTry: (lease, request, ...rest) =>
      second.onTry(lease, first.onTry(lease, request, ...rest), ...rest),
    onOver(result) {
      first.onOver(result);
      second.onOver(result);
    },
  };
}
