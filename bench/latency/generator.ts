import { sleep } from '../../src/support/clock.js';
import { machineClock as clock } from '../support/clock.js';
import { at } from '../support/lists.js';
import type { Client } from './clients/client.js';
import { DEADLINE_MS, type FleetShape } from './scenarios.js';
import type { Arrival } from './schedule.js';

export interface Entrances {
  readonly balancers: readonly number[];
  /** The port at which direct traffic enters each backend. */
  readonly direct: readonly number[];
}

export interface Outcome {
  readonly arrival: Arrival;
  /** From the planned send time. A failure counts as the deadline. */
  readonly latencyMs: number;
  /** How long after its planned time the request was sent. */
  readonly latenessMs: number;
}

/**
 * Through each balancer, one request at a time, as many as there are backends. Traefik sends everything
 * to a backend that it has not yet timed, and from a cold start at full load that outlasts the warm-up.
 */
export async function prime(
  client: Client,
  { balancers }: Entrances,
  { backends, workMs }: FleetShape,
): Promise<void> {
  await Promise.all(
    balancers.map(async (port, target) => {
      const arrival = { atMs: 0, workMs, direct: false, target };
      for (let count = 0; count < backends; count++) {
        await send(client, port, arrival, clock.now(), DEADLINE_MS);
      }
    }),
  );
}

/** Open loop: each request leaves at its time, whatever became of those before it. */
export async function generate(
  client: Client,
  arrivals: readonly Arrival[],
  entrances: Entrances,
  startMs: number,
  patienceMs = DEADLINE_MS,
): Promise<Outcome[]> {
  const outcomes: Promise<Outcome>[] = [];
  for (const arrival of arrivals) {
    const plannedMs = startMs + arrival.atMs;
    while (clock.now() < plannedMs) await sleep(clock, plannedMs - clock.now());
    const port = at(arrival.direct ? entrances.direct : entrances.balancers, arrival.target);
    outcomes.push(send(client, port, arrival, plannedMs, patienceMs));
  }
  return Promise.all(outcomes);
}

function send(
  client: Client,
  port: number,
  arrival: Arrival,
  plannedMs: number,
  patienceMs: number,
): Promise<Outcome> {
  const latenessMs = clock.now() - plannedMs;
  return new Promise((resolve) => {
    const finish = (ok: boolean): void => {
      deadline.cancel();
      const latencyMs = Math.min(ok ? clock.now() - plannedMs : Infinity, DEADLINE_MS);
      resolve({ arrival, latencyMs, latenessMs });
    };
    const cancel = client.send(port, arrival.workMs, finish);
    const deadline = clock.after(patienceMs - latenessMs, () => {
      finish(false);
      cancel();
    });
  });
}
