import type { Lease } from '../../fleet/table/lease.js';
import type { Call, Receiver, Request } from '../../wire/http/transport.js';
import { Offered, withOffer, type Declined } from './decline.js';
import type { Destination } from './destination.js';
import { Race, type Racer } from './race.js';
import type { Tries } from './tries.js';

export interface Sender extends Racer, Declined {
  readonly destination: Destination;
  readonly tries: Tries;
  /** Whether the request could be sent again, whenever it came back. */
  readonly canOffer: boolean;
}

/** Puts one try on the wire, with a hedge and an offer to hand it back where they apply. */
export function sendTry(sender: Sender, lease: Lease, request: Request): Call {
  const { hedge } = sender.tries;
  if (!hedge) return offer(sender, lease, request, sender);
  return new Race(sender, hedge, sender.destination, lease, (race) =>
    offer(sender, lease, request, race),
  );
}

function offer(sender: Sender, lease: Lease, request: Request, receiver: Receiver): Call {
  const { connections, pseudonym: caller } = sender.destination;
  const acceptedMs = sender.canOffer ? sender.tries.acceptedMsAt(lease) : undefined;
  if (acceptedMs === undefined) return connections.send(lease.backend, request, receiver);
  const offered = new Offered(receiver, caller, sender);
  return connections.send(lease.backend, withOffer(request, { acceptedMs, caller }), offered);
}
