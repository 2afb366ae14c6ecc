import type { Certificate } from '../../support/certificate.js';
import type { Delivery, Use } from '../evidence.js';
import type { Protocol } from '../reuse.js';
import type { Span } from '../stalls.js';
import type { Place } from '../trials.js';

/** The ports of the Service. On the last three, the sidecar listens for the pod. */
export const PORT_NAMES = [
  'http',
  'http2',
  'tls-http',
  'tls-http2',
  'inbound-http',
  'inbound-http2',
  'crowds-http',
] as const;
export type PortName = (typeof PORT_NAMES)[number];
export type PodPorts = Readonly<Record<PortName, number>>;

export interface PodPlan {
  readonly name: string;
  readonly seed: number;
  readonly ports: PodPorts;
  readonly certificate: Certificate;
}

/** A pod confirms each with a `reply`, after all that it has had to tell. */
export interface PodQuestion {
  /** Added to each request from now on. */
  readonly delayMs: number;
}

export type PodNews =
  | { readonly delivery: Delivery }
  | { readonly use: Use }
  | { readonly discard: Protocol }
  | { readonly copy: Place }
  | { readonly stall: Span }
  | { readonly offence: string };
