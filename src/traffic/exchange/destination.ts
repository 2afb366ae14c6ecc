import { randomBytes } from 'node:crypto';
import type { UpstreamConfig } from '../../config/schema/upstream.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { Annotations } from './annotations.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Connections } from './connections.js';
import type { RetryBudget } from './retry-budget.js';

/** Where leases come from. */
export type Backends = Pick<Upstream, 'name' | 'lease' | 'leaseReserve' | 'queue'>;

/** An upstream as a request sees it. It never changes: a route or a reload makes another. */
export interface Destination {
  readonly upstream: Backends;
  readonly config: Pick<UpstreamConfig, 'retry' | 'timeouts' | 'queue'>;
  readonly connections: Connections;
  readonly budget: RetryBudget;
  /** Its name in `Via`. A request that already has it has come round in a loop. */
  readonly pseudonym: string;
  readonly annotations: Annotations;
  /** For the hash policies. */
  readonly keyOf?: ((request: IncomingRequest) => string | undefined) | undefined;
  /** The backend that holds the request's sticky session, and may keep it. */
  readonly sessionOf?: ((request: IncomingRequest) => Backend | undefined) | undefined;
}

export function newPseudonym(): string {
  return `plimsoll-${randomBytes(4).toString('hex')}`;
}
