import { eventually } from '../support/wait.js';
import { example, render } from './support/charts.js';
import { startCluster } from './support/cluster/index.js';
import { startLoad } from './support/load.js';

/** How late callers hear of each pod that comes or goes. The chart's `drainSeconds` is 5. */
const LAG_MS = 1500;
const CLIENTS = 10;
/** As in a Deployment of ten, where a quarter more may be starting and a quarter stopping. */
const AT_ONCE = 5;
const TIMEOUT_MS = 300_000;

/** Stops an old pod for each new one that is ready, `surge` at a time. Gives the exit codes. */
async function roll(release, surge) {
  const old = [...release.pods];
  const stops = [];
  async function replace() {
    for (let pod; (pod = old.shift());) {
      await release.addPod();
      stops.push(pod.stop());
    }
  }
  await Promise.all(Array.from({ length: surge }, replace));
  return Promise.all(stops);
}

/** Load through the release's Service, from clients that keep connections alive and never retry. */
async function loadOn(release) {
  const load = startLoad('http://service', CLIENTS, release.agent());
  await eventually(() => expect(load.results.length).toBeGreaterThan(CLIENTS));
  return load;
}

/** Gives the pods that answered. */
async function expectNoLoss({ results, stop }) {
  const enough = results.length + CLIENTS;
  await eventually(() => expect(results.length).toBeGreaterThan(enough));
  await stop();
  expect(results.filter(({ status, echoed }) => status !== 200 || !echoed).slice(0, 5)).toEqual([]);
  return new Set(results.map(({ pod }) => pod));
}

test(
  'a rolling update of ten backends loses no request, from callers with a sidecar or without',
  async () => {
    const cluster = await startCluster({ lagMs: LAG_MS });
    const install = async (name, replicaCount) =>
      cluster.install(await render(name, [example(name), { replicaCount }]));
    const orders = await install('orders', 10);
    const loads = await Promise.all([await install('shop', 1), orders].map(loadOn));

    expect(await roll(orders, AT_ONCE)).toEqual(Array(10).fill({ app: 0, plimsoll: 0 }));

    const old = orders.pods.map(({ name }) => name);
    for (const answered of await Promise.all(loads.map(expectNoLoss))) {
      expect(new Set([...answered].map((pod) => old.includes(pod)))).toEqual(
        new Set([true, false]),
      );
    }
  },
  TIMEOUT_MS,
);

test(
  'nor does one of a shared balancer, or of callers with a plain sidecar',
  async () => {
    const cluster = await startCluster({ lagMs: LAG_MS });
    await cluster.install(await render('orders', [example('orders'), { replicaCount: 1 }]));
    const plain = { nativeSidecar: false, terminationGracePeriodSeconds: 13 };
    const [balancer, shop] = await Promise.all([
      render('balancer', example('balancer')).then(cluster.install),
      render('shop', [example('shop'), plain]).then(cluster.install),
    ]);
    expect(await balancer.test()).toMatchObject({ code: 0 });
    const loads = [await loadOn(balancer), await loadOn(shop)];

    expect(await Promise.all([roll(balancer, 2), roll(shop, 2)])).toEqual([
      Array(2).fill({ plimsoll: 0 }),
      Array(2).fill({ app: 0, plimsoll: 0 }),
    ]);

    await Promise.all(loads.map(expectNoLoss));
  },
  TIMEOUT_MS,
);
