import type { HedgeConfig } from '../../config/schema/balancing.js';
import type { UpstreamConfig } from '../../config/schema/upstream.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Hedging } from './hedge.js';
import type { Way } from './attempt.js';
import type { ConnectionPool } from './pool.js';
import type { Backends, RetryRules } from './retry.js';

/** An upstream as a request sees it. It never changes: a route or a reload makes another. */
export interface Destination extends RetryRules, Way {
  readonly upstream: Backends;
  readonly config: Pick<UpstreamConfig, 'retry' | 'timeouts' | 'queue'>;
  /** Set if a request on a pod that is stuck gets a copy. */
  readonly hedging?: Hedging | undefined;
  /** For a route that has hedging of its own. */
  readonly hedgingWith?: (config: HedgeConfig) => Hedging;
  readonly connections: ConnectionPool;
  /** Each request asks its backend for a load report. */
  readonly asksForReports?: boolean;
  /** For the hash policies. */
  readonly keyOf?: ((request: IncomingRequest) => string | undefined) | undefined;
  /** The backend that holds the request's sticky session, and may keep it. */
  readonly sessionOf?: ((request: IncomingRequest) => Backend | undefined) | undefined;
}
