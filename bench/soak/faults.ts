import { setTimeout as sleep } from 'node:timers/promises';
import type { Random } from '../../src/support/clock.js';
import { at } from '../support/lists.js';
import { shuffled } from '../support/random.js';
import type { ApiServer } from './api-server.js';
import type { Pod } from './pod/pod.js';
import { newVariation, TIMEOUT_MS } from './sidecar/settings.js';
import type { Sidecar } from './sidecar/sidecar.js';

export interface Cast {
  readonly pods: readonly Pod[];
  readonly api: ApiServer;
  readonly sidecar: Sidecar;
}

const LONGEST_MS = 1.5 * TIMEOUT_MS;
const SLOWED_BY_MS = 400;
/** As by a CPU limit. What came meanwhile then reaches the sidecar all at once, in a new order. */
const THROTTLED_MS = 1000;

/**
 * Brings about one fault of each kind within about `spanMs`, and mends it. Every choice is drawn
 * before anything waits, so that the seed alone decides it.
 */
export async function inflictFaults(
  { pods, api, sidecar }: Cast,
  spanMs: number,
  random: Random,
): Promise<void> {
  const victims = shuffled(pods, random);
  const [killed, frozen, slowed] = [at(victims, 0), at(victims, 1), at(victims, 2)];
  const toss = (): boolean => random() < 0.5;
  const [moves, compacts, signals, errs] = [toss(), toss(), toss(), toss()];
  const [first, second] = [newVariation(random), newVariation(random)];

  const fault = async (
    begin: () => unknown,
    end: () => unknown,
    longestMs = LONGEST_MS,
  ): Promise<void> => {
    const [startMs, lastsMs] = [random() * (spanMs - longestMs), random() * longestMs];
    await sleep(startMs);
    await begin();
    await sleep(lastsMs);
    await end();
  };
  // As a real one does each minute. It ends the back-off of the last round's outage.
  api.bookmark();
  await Promise.all([
    fault(
      () => killed.kill(),
      () => killed.start(moves),
    ),
    fault(
      () => frozen.setFrozen(true),
      () => frozen.setFrozen(false),
    ),
    fault(
      () => slowed.setDelay(SLOWED_BY_MS),
      () => slowed.setDelay(0),
    ),
    fault(
      () => api.setAway(true),
      () => {
        if (compacts) api.compact();
        api.setAway(false);
      },
    ),
    fault(
      () => (errs ? sidecar.misconfigure() : sidecar.reload(first, !signals)),
      () => sidecar.reload(second, signals),
    ),
    fault(
      () => sidecar.setFrozen(true),
      () => sidecar.setFrozen(false),
      THROTTLED_MS,
    ),
  ]);
}
