import { currentLoad } from '../estimates/queue.js';
import type { Random } from '../../support/clock.js';
import type { Backend, Endpoint } from '../table/backend.js';
import {
  perPool,
  poolOf,
  sample,
  type PickContext,
  type Policy,
  type BackendPool,
} from '../table/policy.js';

/**
 * Traffic spills over when a near backend's load exceeds this many times the far ones' mean, plus a
 * slack.
 */
const SPILL_RATIO = 1.5;
const SLACK_REQUESTS = 2;
/** For a bare number, which is commonly a utilisation or a load average. */
const SLACK_NUMBER = 0.25;
/** How many far backends are sampled for that mean, however large the fleet. */
const COMPARED = 5;

/** Where this sidecar runs. */
export interface Locality {
  readonly zone?: string | undefined;
  readonly node?: string | undefined;
}

/** Keeps requests in the zone or, before that, on the node, until the backends there are loaded. */
export function withLocality(
  policy: Policy,
  prefer: 'zone' | 'node' | undefined,
  here: Locality,
  random: Random,
): Policy {
  if (prefer === undefined) return policy;
  const onNode = ({ node }: Endpoint): boolean => node !== undefined && node === here.node;
  const zonal = preferring(policy, random, ({ members }) => {
    // A pod is not always told its zone, but a backend on the same node shows it.
    const own = here.zone ?? members.find(({ endpoint }) => onNode(endpoint))?.endpoint.zone;
    return ({ zone }) => zone !== undefined && zone === own;
  });
  return prefer === 'zone' ? zonal : preferring(zonal, random, () => onNode);
}

function preferring(
  policy: Policy,
  random: Random,
  nearnessIn: (pool: BackendPool) => (endpoint: Endpoint) => boolean,
): Policy {
  const sidesOf = perPool((pool) => {
    const isNear = nearnessIn(pool);
    const near = pool.backends.filter(({ endpoint }) => isNear(endpoint));
    const far = pool.backends.filter(({ endpoint }) => !isNear(endpoint));
    if (near.length === 0 || far.length === 0) return undefined;
    return { near: poolOf(near, pool.members), far: poolOf(far, pool.members) };
  });
  return {
    ...policy,
    pick(pool, context) {
      const sides = sidesOf(pool);
      if (!sides) return policy.pick(pool, context);
      const near = policy.pick(sides.near, context);
      const spills = isLoaded(near.backend, sample(sides.far, COMPARED, random), context);
      return spills ? policy.pick(sides.far, context) : near;
    },
  };
}

/**
 * Whether to spill over. It compares load reports if both sides have them, since those count all
 * callers, and otherwise our own requests.
 */
function isLoaded(near: Backend, far: readonly Backend[], context: PickContext): boolean {
  const reports = ({ report }: Backend): boolean =>
    currentLoad(report, context.nowMs) !== undefined;
  const reporting = reports(near) ? far.filter(reports) : [];
  const ownOf = (backend: Backend): number => backend.ahead(context);
  if (reporting.length === 0) return exceeds(near, far, ownOf, SLACK_REQUESTS);
  if (!near.report?.queue)
    return exceeds(near, reporting, ({ report }) => report?.value ?? 0, SLACK_NUMBER);
  const queueOf = (backend: Backend): number => {
    const { inFlight = 0, streams = 0 } = backend.report?.queue ?? {};
    return Math.max(inFlight + (context.forStream ? streams : 0), ownOf(backend));
  };
  return exceeds(near, reporting, queueOf, SLACK_REQUESTS);
}

function exceeds(
  near: Backend,
  far: readonly Backend[],
  loadOf: (backend: Backend) => number,
  slack: number,
): boolean {
  const mean = far.reduce((sum, backend) => sum + loadOf(backend), 0) / far.length;
  return loadOf(near) > SPILL_RATIO * mean + slack;
}
