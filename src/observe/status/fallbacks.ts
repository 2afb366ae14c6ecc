import type { Clock } from '../../support/clock.js';
import { within } from '../../support/clock.js';
import { messageOf, shortageOf } from '../../support/errors.js';
import { singleFlight } from '../../support/single-flight.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { FleetView } from './view.js';

const FRESH_MS = 2000;
/** The status waits no longer. A slower answer shows the next time. */
const PATIENCE_MS = 200;

/** A fallback has no check, and may have had no request for months. It is tried when someone looks. */
export class Fallbacks {
  readonly #probes = new WeakMap<Backend, () => Promise<void>>();
  readonly #problems = new WeakMap<Backend, string>();

  constructor(private readonly clock: Clock) {}

  problemOf(fallback: Backend): string | undefined {
    return this.#problems.get(fallback);
  }

  async probe(fleets: readonly FleetView[]): Promise<void> {
    const probes = fleets.flatMap((fleet) => {
      const { fallback } = fleet.upstream;
      if (!fallback) return [];
      const probe =
        this.#probes.get(fallback) ??
        singleFlight(() => this.#try(fleet, fallback), FRESH_MS, this.clock);
      this.#probes.set(fallback, probe);
      return probe();
    });
    if (probes.length > 0) await within(this.clock, PATIENCE_MS, Promise.all(probes));
  }

  async #try({ destination }: FleetView, fallback: Backend): Promise<void> {
    try {
      (
        await destination.connections.dialer.dial(fallback.address, new AbortController().signal)
      ).destroy();
      this.#problems.delete(fallback);
    } catch (error) {
      if (shortageOf(error)) return;
      this.#problems.set(fallback, `it cannot be reached: ${messageOf(error)}`);
    }
  }
}
