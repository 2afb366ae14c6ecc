import type { Decline, Delivery } from '../evidence.js';
import type { Span } from '../stalls.js';

export interface PodPlan {
  readonly name: string;
  readonly seed: number;
  readonly ports: { readonly http: number; readonly grpc: number };
}

/** A pod confirms each with a `reply`, after all that it has had to tell. */
export interface PodQuestion {
  /** Added to each request from now on. */
  readonly delayMs: number;
}

export type PodNews =
  { readonly delivery: Delivery } | { readonly decline: Decline } | { readonly stall: Span };
