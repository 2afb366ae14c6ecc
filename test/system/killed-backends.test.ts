import { eventually } from '../support/wait.js';
import { startLoad } from './support/load.js';
import { startPod } from './support/pod.js';
import { runProxy } from './support/proxy.js';

const CLIENTS = 32;
const REQUESTS_WHILE_DOWN = 300;
// Each round waits for the restarted pod to get traffic again.
const BRIEF_EJECTIONS = { failTimeout: '500ms', maxBackOff: '1s' };
const TIMEOUT_MS = 180_000;

async function killAndRestart(pod, { results }) {
  await pod.killWhileHolding();
  const enough = results.length + REQUESTS_WHILE_DOWN;
  await eventually(() => expect(results.length).toBeGreaterThan(enough));
  await pod.launch();
  await eventually(() => expect(results.some(({ pid }) => pid === pod.pid())).toBe(true));
}

function countDeliveries(pods) {
  const counts = new Map();
  for (const line of pods.flatMap((pod) => pod.delivered())) {
    counts.set(line, (counts.get(line) ?? 0) + 1);
  }
  return ({ line }) => counts.get(line) ?? 0;
}

it.each(['http1', 'http2'])(
  'loses no idempotent request and repeats no POST while %s backends are killed and restarted',
  async (protocol) => {
    const pods = [];
    for (const held of ['GET', 'POST', 'PUT']) pods.push(await startPod(protocol, held));
    const sidecar = await runProxy(pods, { protocol, passive: BRIEF_EJECTIONS });
    const load = startLoad(sidecar.url, CLIENTS);

    for (const pod of [...pods, ...pods]) await killAndRestart(pod, load);
    await load.stop();

    const deliveries = countDeliveries(pods);
    const posts = load.results.filter(({ method }) => method === 'POST');
    const idempotent = load.results.filter(({ method }) => method !== 'POST');
    const failed = ({ status, echoed }) => status !== 200 || !echoed;
    expect(idempotent.filter(failed)).toEqual([]);
    expect(posts.filter((post) => deliveries(post) > 1)).toEqual([]);
    expect(posts.filter(failed).filter(({ status }) => status !== 502)).toEqual([]);
    await sidecar.settled();

    // The kills did catch requests of both kinds.
    expect(idempotent.some((request) => deliveries(request) > 1)).toBe(true);
    expect(posts.some((post) => failed(post) && deliveries(post) === 1)).toBe(true);
  },
  TIMEOUT_MS,
);
