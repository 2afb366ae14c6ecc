import type { Lease } from '../../fleet/table/lease.js';
import type { Failure } from '../../wire/net/failure.js';

/** Where an exchange stood when it ended. */
export interface Ending {
  /** The client left before an answer. */
  readonly left: boolean;
  /** The call's deadline has come. */
  readonly isDue: boolean;
  /** The client had sent all of its request. */
  readonly hasAsked: boolean;
  /** Some of the answer's body had come, and all of it. */
  readonly hasData: boolean;
  readonly isWhole: boolean;
}

/** Releases a lease, so that nothing that a caller's impatience caused is a failure of the backend. */
export function endLease(lease: Lease, { left, isDue, hasAsked, hasData, isWhole }: Ending): void {
  // A stream that ran until its deadline was served, however the backend then ended it.
  if (isDue && hasData) lease.restate(200);
  const gaveUp = isDue ? !hasData && !(isWhole && lease.served) : left;
  if (!gaveUp) lease.release();
  else if (hasAsked) lease.expire();
  else lease.cancel();
}

/** A stream that is declined, as during a graceful restart, is no mark against a backend. */
export function failLease(lease: Lease, { reach, message }: Failure): void {
  if (reach === 'declined') lease.release();
  else lease.fail(message, reach !== 'unconnected');
}
