import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { machineClock as clock } from '../support/clock.js';
import { HOST } from '../support/ports.js';
import { seeded } from '../support/random.js';
import type { Clients } from './clients/index.js';
import { inflictFaults, type Cast } from './faults.js';
import { ordersOfRound } from './orders.js';
import type { Witness } from './witness.js';

const ROUND_MS = 7000;
/** Sixty a second, besides the trials. A slow machine sends them more slowly, and never in a burst. */
const REQUESTS = 420;
/** More than a round needs. */
const IDS_PER_ROUND = 1000;
/** What an HTTP/2 connection leaks must have time to show before it closes. */
const ROUNDS_PER_CHANNEL = 50;
/** Twice the watch's longest back-off. */
const CATCH_UP_MS = 40_000;

export interface Scene extends Cast {
  readonly seed: number;
  readonly clients: { readonly plain: Clients; readonly secure: Clients };
  readonly witness: Witness;
}

/** Traffic under faults. It ends with every request over, every fault mended, and all of it heard. */
export async function playRound(round: number, scene: Scene): Promise<void> {
  const { seed, pods, sidecar } = scene;
  await Promise.all([
    sendTraffic(round, scene),
    inflictFaults(scene, ROUND_MS, seeded(seed, `faults ${round}`)),
  ]);
  await Promise.all([...pods.map((pod) => pod.setDelay(0)), sidecar.census()]);
}

/** Waits until the sidecar has the present pods and configuration. Gives findings. */
export async function catchUp({ pods, sidecar }: Cast): Promise<string[]> {
  const knows = async (upstream: 'http' | 'http2'): Promise<boolean> => {
    const wanted = pods.map(({ ports }) => `${HOST}:${ports[upstream]}`);
    return isDeepStrictEqual(new Set(await sidecar.backendsOf(upstream)), new Set(wanted));
  };
  const lags = async (): Promise<string[]> => {
    if (!(await knows('http')) || !(await knows('http2'))) return ['discovery did not catch up'];
    return (await sidecar.hasReloaded()) ? [] : ['a reload did not take effect'];
  };
  return lasting(CATCH_UP_MS, () =>
    lags().catch((error: Error) => [`no answer: ${error.message}`]),
  );
}

/** The findings of `look` that have not gone away after `patienceMs`. */
export async function lasting(
  patienceMs: number,
  look: () => Promise<string[]>,
): Promise<string[]> {
  const deadlineMs = clock.now() + patienceMs;
  for (;;) {
    const isLast = clock.now() > deadlineMs;
    const findings = await look();
    if (findings.length === 0 || isLast) return findings;
    await sleep(400);
  }
}

async function sendTraffic(round: number, { seed, clients, witness }: Scene): Promise<void> {
  const random = seeded(seed, `orders ${round}`);
  const sent: Promise<void>[] = [];
  let id = round * IDS_PER_ROUND;
  const crowds = ordersOfRound(REQUESTS, () => id++, random);
  for (const crowd of crowds) {
    for (const order of crowd) {
      const client = order.secure ? clients.secure : clients.plain;
      sent.push(client.send(order).then((outcome) => witness.hear({ outcome })));
    }
    await sleep(ROUND_MS / crowds.length);
  }
  await Promise.all(sent);
  for (const each of Object.values(clients)) {
    if ((round + 1) % ROUNDS_PER_CHANNEL === 0) each.close();
    else each.closeHttp1();
  }
}
