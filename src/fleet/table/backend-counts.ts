import { at, mustGet } from '../../support/lookup.js';
import { isAvailable } from './availability.js';
import type { Backend } from './backend.js';

/** The primaries, or the backups. */
export interface Tier {
  available: number;
  /** Enabled, and not failing their active check. */
  usable: number;
  usableEjected: number;
  /** Usable or not, in the order in which they joined the set. */
  readonly ejected: Backend[];
}

const emptyTier = (): Tier => ({ available: 0, usable: 0, usableEjected: 0, ejected: [] });

/**
 * Counts of an upstream's backends, updated as each one changes, so that no change needs a scan of
 * the fleet.
 */
export class BackendCounts {
  readonly primaries = emptyTier();
  readonly backups = emptyTier();
  /** The order in which the backends joined. One that is `down` is left out. */
  readonly #order = new Map<Backend, number>();
  #joined = 0;

  tierOf({ endpoint }: Backend): Tier {
    return endpoint.backup ? this.backups : this.primaries;
  }

  /** Of the ejected backends of these tiers, the one that joined first. */
  firstEjected(tiers: readonly Tier[]): Backend | undefined {
    const firsts = tiers.flatMap(({ ejected }) => ejected[0] ?? []);
    return firsts.sort((a, b) => this.#orderOf(a) - this.#orderOf(b))[0];
  }

  add(backend: Backend): void {
    if (!backend.endpoint.down) this.#order.set(backend, this.#joined++);
    this.#count(backend, 1);
  }

  remove(backend: Backend): void {
    this.#count(backend, -1);
    this.#order.delete(backend);
  }

  /** Every change to a backend's endpoint or standing is made through this. */
  change(backend: Backend, change: Partial<Pick<Backend, 'endpoint' | 'standing'>>): void {
    this.#count(backend, -1);
    Object.assign(backend, change);
    this.#count(backend, 1);
  }

  #count(backend: Backend, sign: 1 | -1): void {
    if (!this.#order.has(backend)) return;
    const tier = this.tierOf(backend);
    const { check, ejected } = backend.standing;
    const isUsable = backend.enabled && check !== 'unhealthy';
    if (isAvailable(backend)) tier.available += sign;
    if (isUsable) tier.usable += sign;
    if (!ejected) return;
    if (isUsable) tier.usableEjected += sign;
    const index = this.#indexFor(backend, tier.ejected);
    if (sign > 0) tier.ejected.splice(index, 0, backend);
    else tier.ejected.splice(index, 1);
  }

  #indexFor(backend: Backend, sorted: readonly Backend[]): number {
    const order = this.#orderOf(backend);
    let [low, high] = [0, sorted.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (this.#orderOf(at(sorted, middle)) < order) low = middle + 1;
      else high = middle;
    }
    return low;
  }

  #orderOf(backend: Backend): number {
    return mustGet(this.#order, backend);
  }
}
