import type { Certificate } from '../certificate.js';
import type { Delivery } from '../evidence.js';
import type { Span } from '../stalls.js';

/** The ports of the Service. On the last two, the sidecar listens for the pod. */
export const PORT_NAMES = [
  'http',
  'grpc',
  'tls-http',
  'tls-grpc',
  'inbound-http',
  'inbound-grpc',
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
  { readonly delivery: Delivery } | { readonly stall: Span } | { readonly offence: string };
