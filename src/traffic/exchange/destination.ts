import { randomBytes } from 'node:crypto';
import type { HedgeConfig } from '../../config/schema/balancing.js';
import type { UpstreamConfig } from '../../config/schema/upstream.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { Queue } from '../../fleet/table/queue.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { Annotations } from './annotations.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Connections } from './connections.js';
import type { Declinable } from './detour.js';
import type { Hedging } from './hedge.js';
import type { RetryBudget } from './retry-budget.js';

/** Where leases come from. */
export interface Backends extends Pick<Upstream, 'name' | 'lease' | 'leaseReserve'> {
  readonly queue: Pick<Queue, 'join' | 'leave'>;
  /** A request that waits in the queue is given up when its client closes its own side. */
  readonly shedsHalfClosed?: boolean;
}

/** An upstream as a request sees it. It never changes: a route or a reload makes another. */
export interface Destination {
  readonly upstream: Backends;
  readonly config: Pick<UpstreamConfig, 'retry' | 'timeouts' | 'queue'>;
  /** Set if a busy pod may hand a request back, `most` times. */
  readonly declining?: { readonly upstream: Declinable; readonly most: number } | undefined;
  /** Set if a request on a pod that is stuck gets a copy. */
  readonly hedging?: Hedging | undefined;
  /** For a route that has hedging of its own. */
  readonly hedgingWith?: (config: HedgeConfig) => Hedging;
  /** Its requests may be sent twice, whatever their method. */
  readonly idempotent?: boolean;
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
