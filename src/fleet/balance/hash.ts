// Sidecars of different versions run side by side, so where a key goes must never change.
import { hashOf, mix32 } from '../../support/hash.js';
import { at } from '../../support/lookup.js';
import type { Backend } from '../table/backend.js';
import { perPool, type Policy, type BackendPool } from '../table/policy.js';

/** Chooses for a key's hash, among the backends of the pool that `accepts`; nothing if none does. */
export type Placement = (
  hash: number,
  pool: BackendPool,
  accepts: (backend: Backend) => boolean,
) => Backend | undefined;

const isBefore = (a: Backend, b: Backend): boolean => a.address.text < b.address.text;

const seedsOf = perPool(({ backends }) =>
  backends.map((backend) => ({ backend, seed: hashOf(backend.address.text) })),
);

/**
 * Rendezvous hashing: each backend's score for a key is independent of the others, so adding or
 * removing one moves only its own keys.
 */
export const byRendezvous: Placement = (hash, pool, accepts) => {
  const weighted = pool.totalWeight !== pool.maxWeight * pool.backends.length;
  let best: Backend | undefined;
  let highest = -Infinity;
  for (const { backend, seed } of seedsOf(pool)) {
    const draw = (mix32(hash ^ seed) + 0.5) / 2 ** 32;
    const score = weighted ? Math.log(draw) / backend.endpoint.weight : draw;
    const wins = score > highest || (score === highest && best && isBefore(backend, best));
    if (!wins || !accepts(backend)) continue;
    best = backend;
    highest = score;
  }
  return best;
};

interface Slots {
  readonly owners: readonly Backend[];
  readonly ends: readonly number[];
  readonly total: number;
}

/** Each retry, trial and change of health makes a new pool of the same members, which are sorted once. */
const slotsByMembers = new WeakMap<BackendPool['members'], Slots>();

const slotsOf = perPool(({ backends, members }) => {
  let slots = slotsByMembers.get(members);
  if (!slots) {
    const owners = members.toSorted((a, b) => (isBefore(a, b) ? -1 : 1));
    let total = 0;
    const ends = owners.map(({ endpoint }) => (total += endpoint.weight));
    slotsByMembers.set(members, (slots = { owners, ends, total }));
  }
  return { ...slots, offered: new Set(backends) };
});

/**
 * The hash modulo the total weight of all members. Only the keys of an unavailable member fall back
 * to rendezvous hashing.
 */
export const byModulo: Placement = (hash, pool, accepts) => {
  const { owners, ends, total, offered } = slotsOf(pool);
  let [low, high] = [0, owners.length - 1];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (at(ends, middle) > hash % total) high = middle;
    else low = middle + 1;
  }
  const owner = at(owners, low);
  return offered.has(owner) && accepts(owner) ? owner : byRendezvous(hash, pool, accepts);
};

const ANY = (): boolean => true;

/**
 * Places the requests that have a key, and leaves the others to `keyless`. With `loadBound`, a
 * backend is passed over while it has that many times its share of the requests in flight.
 */
export function withKeys(keyless: Policy, place: Placement, loadBound = Infinity): Policy {
  return {
    pick(pool, context, key) {
      if (key === undefined) return keyless.pick(pool, context);
      const perWeight = (loadBound * (context.inFlight + 1)) / pool.totalWeight;
      const hasRoom = ({ inFlight, endpoint }: Backend): boolean =>
        inFlight < perWeight * endpoint.weight;
      const accepts = loadBound === Infinity ? ANY : hasRoom;
      const backend = place(hashOf(key), pool, accepts);
      return backend ? { backend } : keyless.pick(pool, context);
    },
    ignoresLoad: (key) => key !== undefined,
  };
}
