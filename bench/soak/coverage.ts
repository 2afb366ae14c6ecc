import type { Evidence } from './evidence.js';
import { PLACES, TRIAL_NAMES } from './trials.js';

/** A mirror has no trial, since only the pods can see what it does. */
const WANTED = PLACES.flatMap((place) =>
  [...TRIAL_NAMES, 'mirror'].map((name) => key(name, place)),
);

/** Which filters the client or the pods have seen act, on a listener and on an inbound entry. */
export class Coverage {
  readonly #seen = new Set<string>();

  add({ outcomes, copies }: Evidence): void {
    for (const { order, acted } of outcomes)
      if (order.trial && acted) this.#seen.add(key(order.trial.name, order.trial.place));
    for (const place of copies) this.#seen.add(key('mirror', place));
  }

  get summary(): string {
    return `${this.#seen.size} of ${WANTED.length} filter cases seen`;
  }

  findings(): string[] {
    return WANTED.filter((each) => !this.#seen.has(each)).map(
      (each) => `a filter never exercised: ${each}`,
    );
  }
}

function key(name: string, place: string): string {
  return `${name} (${place})`;
}
