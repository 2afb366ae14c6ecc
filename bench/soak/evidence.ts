// What the clients and the pods saw. None of it is the sidecar's own account.
import type { Order } from './orders.js';
import type { Protocol } from './reuse.js';
import type { Span } from './stalls.js';
import type { Place } from './trials.js';

export type Ending =
  /** By its protocol, the answer was complete. */
  | { readonly as: 'whole' }
  /** The stream was aborted, or a gRPC answer that had begun ended with an error. */
  | { readonly as: 'broken'; readonly error: string }
  /** Plimsoll answered, with this `error` in `Proxy-Status`. */
  | { readonly as: 'refused'; readonly error: string }
  | { readonly as: 'left' }
  | { readonly as: 'hung' };

export interface Outcome extends Span {
  readonly order: Order;
  readonly ending: Ending;
  /** Against the right answer: all of it, its start, or other bytes. */
  readonly body: 'all' | 'start' | 'other';
  /** Whether the answer was whole, and its padding or its trailers were not the right ones. */
  readonly fieldsDiffer: boolean;
  /** Whether the answer was whole, and showed that the filter on trial had acted. */
  readonly acted: boolean;
}

/** A request's head has reached a pod, which will serve it, `drop` it unanswered, or `cut` its answer. */
export interface Delivery {
  readonly id: number;
  readonly pod: string;
  readonly fate: 'serve' | 'drop' | 'cut';
}

/** A pod has got a request or a copy, and no WebSocket, on a connection that may have had others. */
export interface Use {
  readonly protocol: Protocol;
  readonly isFirst: boolean;
}

/** From the signal until the process was gone. */
export interface Kill extends Span {
  readonly pod: string;
}

export interface Stall extends Span {
  readonly ofClient?: boolean;
}

export interface Evidence {
  readonly outcomes: Outcome[];
  readonly deliveries: Delivery[];
  readonly uses: Use[];
  /** For each HTTP/1.1 connection that was closed right after a whole answer, its kind. */
  readonly discards: Protocol[];
  /** For each copy that reached a pod whole, where its mirror was. */
  readonly copies: Place[];
  readonly kills: Kill[];
  readonly stalls: Stall[];
}

export function noEvidence(): Evidence {
  return {
    outcomes: [],
    deliveries: [],
    uses: [],
    discards: [],
    copies: [],
    kills: [],
    stalls: [],
  };
}
