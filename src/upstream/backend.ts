import { Observations } from '../load/observations.js';
import type { LoadReport } from '../load/report.js';
import type { Address } from '../net/address.js';

/** A backend as discovery describes it. */
export interface Endpoint {
  readonly address: Address;
  readonly weight: number;
  readonly pod?: string | undefined;
  readonly zone?: string | undefined;
}

/** What decides whether a backend is offered to the policy. Change it through `Upstream.update`. */
export interface Standing {
  /** False after a load poll that timed out, was cut or was refused. */
  readonly answersPolls: boolean;
}

export const BACKEND_STATES = ['unknown', 'healthy'] as const;
export type BackendState = (typeof BACKEND_STATES)[number];

/** All that is known of one address. It lives for as long as the address stays in the set. */
export class Backend {
  standing: Standing = { answersPolls: true };
  report: LoadReport | undefined;
  readonly observed = new Observations();
  inFlight = 0;
  requests = 0;
  failures = 0;

  constructor(public endpoint: Endpoint) {}

  get address(): Address {
    return this.endpoint.address;
  }

  get state(): BackendState {
    return this.standing.answersPolls ? 'healthy' : 'unknown';
  }
}
