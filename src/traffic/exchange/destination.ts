import type { HedgeConfig } from '../../config/schema/balancing.js';
import type { UpstreamConfig } from '../../config/schema/upstream.js';
import type { Backend } from '../../fleet/table/backend.js';
import { StallDetector } from '../../fleet/table/stalls.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { Clock } from '../../support/clock.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { Affinity } from './affinity.js';
import type { Hop } from './forwarded.js';
import type { Http2Tunnels } from './http2-tunnels.js';
import type { Send } from './layer.js';
import type { ConnectionPool } from './pool.js';
import { RetryBudget, type RetryRules } from './retry.js';

/** An upstream as a request sees it. It never changes: a route or a reload makes another. */
export interface Destination extends RetryRules, Hop {
  readonly config: Pick<UpstreamConfig, 'retry' | 'timeouts' | 'queue'>;
  /** Set if a request on a pod that is stuck gets a copy. */
  readonly hedging?: Hedging | undefined;
  /** For a route that has hedging of its own. */
  readonly hedgingWith?: (config: HedgeConfig) => Hedging;
  readonly connections: ConnectionPool;
  /** The pool of connections, with the upstream's layers around it. */
  readonly send: Send;
  /** Notices HTTP/2 inside tunnels. Set where a tunnel keeps calls from being balanced. */
  readonly http2Tunnels?: Http2Tunnels;
  readonly affinity?: Affinity | undefined;
  /** An answer is costly to make, so a client that has closed its side is taken to have left. */
  readonly endsAtHalfClose?: boolean | undefined;
  /** For the hash policies. */
  readonly keyOf?: ((request: IncomingRequest) => string | undefined) | undefined;
  /** The backend that holds the request's sticky session, and may keep it. */
  readonly sessionOf?: ((request: IncomingRequest) => Backend | undefined) | undefined;
}

/** Allows one hedge in the budget's ten-second window, so that light traffic can be hedged too. */
const MIN_PER_SECOND = 0.1;

/** What the hedges of one upstream, or of one route, share. */
export interface Hedging {
  readonly upstream: Pick<Upstream, 'leaseOther'>;
  readonly stalls: StallDetector;
  readonly budget: RetryBudget;
}

export function createHedging(upstream: Upstream, { budget }: HedgeConfig, clock: Clock): Hedging {
  const minPerSecond = budget > 0 ? MIN_PER_SECOND : 0;
  return {
    upstream,
    stalls: new StallDetector(),
    budget: new RetryBudget({ budget, minPerSecond }, clock),
  };
}
