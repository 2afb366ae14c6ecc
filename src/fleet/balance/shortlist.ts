import type { Rest } from '../estimates/conduct.js';
import type { Backend } from '../table/backend.js';

class Cheapest {
  backend: Backend | undefined;
  cost = Infinity;
}

/** The cheapest candidate of one pick. One that has had its limited share comes after the others. */
export class Shortlist {
  readonly #free = new Cheapest();
  readonly #tooQuick = new Cheapest();
  readonly #refusing = new Cheapest();

  offer(backend: Backend, cost: number, rest: Rest | undefined): void {
    const group = !rest ? this.#free : rest === 'too quick' ? this.#tooQuick : this.#refusing;
    if (cost >= group.cost) return;
    group.backend = backend;
    group.cost = cost;
  }

  best(nowMs: number): Backend | undefined {
    const { backend, cost } = this.#free;
    if (!backend) return this.#tooQuick.backend ?? this.#refusing.backend;
    // A quick one may well be sound, so it is held back only while another has room.
    const yields =
      this.#tooQuick.cost < cost &&
      backend.conduct.peers.isOverdue(backend.workload.longestWaitMs(nowMs));
    return yields ? this.#tooQuick.backend : backend;
  }
}
