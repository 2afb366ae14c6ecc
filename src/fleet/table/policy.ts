import type { Baseline, Stamp } from '../estimates/latency.js';
import type { Random } from '../../support/clock.js';
import { at } from '../../support/lookup.js';
import type { Backend } from './backend.js';

/** The backends that a policy may choose from: never none, and replaced whenever they change. */
export interface BackendPool {
  readonly backends: readonly Backend[];
  /**
   * These backends and the rest of their tier (primaries or backups), available or not. `hash` maps
   * keys over this list, so that they stay in place. It is replaced whenever an endpoint changes.
   */
  readonly members: readonly Backend[];
  readonly maxWeight: number;
  readonly totalWeight: number;
  /** The one that has been available longest. */
  readonly longestAvailable: Backend;
}

/** A request's `affinity`. */
export interface Preference {
  readonly key: string;
  /** The size of its body, less the part that all requests share. */
  readonly bytes: number;
  /** For a prompt: `bytes` over the mean of the upstream's prompts. */
  readonly size: number | undefined;
  /** Our other requests with this key that are under way. */
  readonly openWithKey: number;
  /** Set by the first pick: the key's own backend, whether or not it was chosen. */
  own?: Backend;
  /** Set by each pick: the longest wait that the request accepts from the backend that was chosen. */
  acceptedMs?: number;
}

/** The time, and the traffic of an upstream, as a pick sees them. */
export interface PickContext extends Stamp {
  /** This sidecar's requests on the whole upstream. */
  readonly inFlight: number;
  /** Those of them that are streams. */
  readonly streams: number;
  /** The request to be placed is expected to be a stream. */
  readonly forStream: boolean;
  readonly baseline: Baseline;
  readonly preference?: Preference | undefined;
}

export interface Choice {
  readonly backend: Backend;
  /** To be called if the request does go there. Until then, the pick has changed nothing. */
  readonly commit?: () => void;
}

/** Chooses for one request: synchronous, with no I/O. */
export interface Policy {
  pick(pool: BackendPool, context: PickContext, key?: string): Choice;
  /** True when load has no part in the pick, so that a failed poll must not narrow the pool. */
  ignoresLoad?(key: string | undefined): boolean;
  /** False when the policy has no grounds for a choice, and would rather a fallback were used. */
  canRank?(pool: BackendPool, context: PickContext): boolean;
}

export function poolOf(backends: readonly Backend[], members = backends): BackendPool {
  let maxWeight = 0;
  let totalWeight = 0;
  let longestAvailable = at(backends, 0);
  for (const backend of backends) {
    maxWeight = Math.max(maxWeight, backend.endpoint.weight);
    totalWeight += backend.endpoint.weight;
    if (backend.availableSinceMs < longestAvailable.availableSinceMs) longestAvailable = backend;
  }
  return { backends, members, maxWeight, totalWeight, longestAvailable };
}

/** How many requests its share would have given a backend since it last got one. */
export function missedTurns(backend: Backend, pool: BackendPool, { round }: Stamp): number {
  const perRound = (backend.endpoint.weight / pool.totalWeight) * pool.members.length;
  return (round - backend.pickedInRound) * perRound;
}

/** Memoises `prepare` for each pool. The result is collected with the pool. */
export function perPool<T>(prepare: (pool: BackendPool) => T): (pool: BackendPool) => T {
  const prepared = new WeakMap<BackendPool, T>();
  return (pool) => {
    if (!prepared.has(pool)) prepared.set(pool, prepare(pool));
    return prepared.get(pool) as T;
  };
}

/** A random backend, in proportion to its weight. */
export function drawByWeight({ backends, maxWeight }: BackendPool, random: Random): Backend {
  for (;;) {
    const backend = at(backends, Math.floor(random() * backends.length));
    const { weight } = backend.endpoint;
    if (weight === maxWeight || random() * maxWeight < weight) return backend;
  }
}

/**
 * Up to `count` different backends, each as likely as any other, in random order. They come from
 * the `width` that begin at `first`, going round.
 */
export function sample(
  { backends }: BackendPool,
  count: number,
  random: Random,
  first = 0,
  width = backends.length,
): Backend[] {
  const chosen: Backend[] = [];
  while (chosen.length < Math.min(count, width)) {
    const backend = at(backends, (first + Math.floor(random() * width)) % backends.length);
    if (!chosen.includes(backend)) chosen.push(backend);
  }
  return chosen;
}
