import { Relay } from '../http/relay.js';
import type { Call, Receiver } from '../http/transport.js';
import type { Failure } from '../net/failure.js';

/**
 * A call that is resent in the other HTTP version if the backend rejects the first version before any
 * of the request body has been read.
 */
export class FallbackCall extends Relay implements Call {
  call: Call | undefined;

  constructor(
    next: Receiver,
    /** Resends the request, or returns undefined if this failure is no reason to. */
    private readonly resend: (failure: Failure) => Call | undefined,
  ) {
    super(next);
  }

  override onFailure(failure: Failure): void {
    try {
      this.call = this.resend(failure);
    } catch {
      // The other HTTP version cannot encode this request.
      this.call = undefined;
    }
    if (!this.call) super.onFailure(failure);
  }

  resume(): void {
    this.call?.resume();
  }

  cancel(): void {
    this.call?.cancel();
  }
}
