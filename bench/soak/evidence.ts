// What the clients and the pods saw. None of it is the sidecar's own account.
import type { Order } from './orders.js';
import type { Span } from './stalls.js';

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
}

/** A request's head has reached a pod, which will serve it, `drop` it unanswered, or `cut` its answer. */
export interface Delivery {
  readonly id: number;
  readonly pod: string;
  readonly fate: 'serve' | 'drop' | 'cut';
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
  readonly kills: Kill[];
  readonly stalls: Stall[];
}

export function noEvidence(): Evidence {
  return { outcomes: [], deliveries: [], kills: [], stalls: [] };
}
