import { Relay } from '../http/relay.js';
import type { Call, Receiver } from '../http/transport.js';
import type { Failure } from '../net/failure.js';

/** A call that is made anew in the other version of HTTP, if the first is turned down before any of its body is read. */
export class Offer extends Relay implements Call {
  call: Call | undefined;

  constructor(
    next: Receiver,
    /** Gives nothing if the failure stands. */
    private readonly sendOtherwise: (failure: Failure) => Call | undefined,
  ) {
    super(next);
  }

  override onFailure(failure: Failure): void {
    try {
      this.call = this.sendOtherwise(failure);
    } catch {
      // The other version cannot carry it.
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
