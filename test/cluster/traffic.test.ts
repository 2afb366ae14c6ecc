// No request may be lost, whatever happens to the pods.
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { run } from '../system/support/run.js';
import { startLoad } from './support/load.js';
import { newNamespace, soon, statusOf } from './support/namespace.js';
import { balancer, plainApp, workload } from './support/ways.js';

const { RELEASED_TREES, RESTART_API_SERVER } = process.env;
const ORDERS = { upstreams: { orders: { service: 'orders' } } };

/** `shop` calls `orders` through its sidecar, through the Service, and through a shared balancer. */
async function underLoad(purpose, values = {}, chart?) {
  const space = await newNamespace(purpose);
  await workload(space, 'orders', { ...values, replicaCount: 3 }, chart);
  await workload(space, 'shop', { ...values, ...ORDERS }, chart);
  await balancer(space, 'balancer', { ...values, ...ORDERS, replicaCount: 2 }, chart);
  for (const name of ['orders', 'balancer']) await space.rolledOut(name);
  const [shop] = await space.rolledOut('shop');
  const load = await startLoad(space, shop, ['ORDERS_URL', 'http://orders/', 'http://balancer/']);
  const settled = async () => {
    await space.rolledOut('balancer');
    await load.expectNoLoss(await space.rolledOut('orders'));
  };
  return { space, shop, settled };
}

test('rolling and scaling lose nothing, with a native sidecar or a plain one', async () => {
  const { space, settled } = await underLoad('rolling');
  const steps = [
    () => space.kubectl('rollout', 'restart', 'deployment/orders', 'deployment/balancer'),
    () => workload(space, 'orders', { replicaCount: 5 }),
    () => workload(space, 'orders', { replicaCount: 2, nativeSidecar: false }),
    () => workload(space, 'orders', { replicaCount: 1 }),
  ];
  for (const step of steps) {
    await step();
    await settled();
  }
});

// A cluster that the user has named is not ours to restart.
(RESTART_API_SERVER ? test : test.skip)('nor does a restart of the API server', async () => {
  const { space, shop, settled } = await underLoad('restart');
  await run('bash', ['-c', RESTART_API_SERVER]);
  await soon(async () => expect(await space.logOf(shop)).toContain('discovery has recovered'));
  expect(await space.logOf(shop)).not.toMatch(/"ready".*"not ready"/s);

  await soon(() => workload(space, 'orders', { replicaCount: 4 }));
  await soon(async () =>
    expect((await statusOf(space, shop)).upstreams[0].backends).toHaveLength(4),
  );
  await settled();
});

describe.each([
  { commit: '6f6fb82', mountsConfigMap: true },
  { commit: '3384089', mountsConfigMap: false },
])('from the release $commit', ({ commit, mountsConfigMap }) => {
  const chart = join(RELEASED_TREES, commit, 'charts/plimsoll');

  (existsSync(chart) ? test : test.skip)(
    'an upgrade of chart and image loses nothing',
    async () => {
      const image = { repository: 'registry.example/plimsoll', tag: `released-${commit}` };
      const { space, settled } = await underLoad('upgrade', { image }, chart);

      // A first upgrade that goes wrong must leave alone the ConfigMap that the released pods mount.
      if (mountsConfigMap) {
        const mounted = async () => (await space.get('configmap/orders-plimsoll')).data;
        const before = await mounted();
        for (const path of ['/broken', '/broken?again'])
          await workload(space, 'orders', { replicaCount: 3, readiness: { checks: [path] } });
        expect(await mounted()).toEqual(before);
      }

      // A new balancer calls old pods, and then an old caller calls new ones.
      await balancer(space, 'balancer', { ...ORDERS, replicaCount: 2 });
      await space.rolledOut('balancer');
      await workload(space, 'orders', { replicaCount: 3 });
      await settled();
    },
  );
});

test('nor does a rolling restart at a CPU limit of 50m', async () => {
  const space = await newNamespace('starved');
  const resources = { requests: { cpu: '50m' }, limits: { cpu: '50m' } };
  const startupProbe = { failureThreshold: 200 };
  await workload(space, 'orders', { replicaCount: 2, resources, startupProbe });
  space.write('client.yaml', plainApp('client'));
  await space.kubectl('apply', '--filename=client.yaml');
  const [old] = await space.rolledOut('orders');
  const load = await startLoad(space, (await space.rolledOut('client'))[0], ['http://orders/']);

  const log = space.kubectl('logs', '--follow', old.name, '--container=plimsoll');
  await space.kubectl('rollout', 'restart', 'deployment/orders');
  await load.expectNoLoss(await space.rolledOut('orders'));
  expect(await log).toMatch(/sending callers elsewhere.*"stopping"/s);
});

test("where processes are shared, the hook finds the sidecar, and an exec is not the app's CPU", async () => {
  const space = await newNamespace('shared');
  await workload(space, 'shop', { config: { report: { source: 'cpu', cpuLimit: 1 } } });
  const [pod] = await space.rolledOut('shop');
  const loadWhileSpinningIn = async (container) => {
    const spin = `const end = Date.now() + 5000; while (Date.now() < end);`;
    const script = `node --eval '${spin}' & sleep 3; node --eval "fetch('http://127.0.0.1:7141/load_average/').then((it) => it.text()).then(console.log)"; wait`;
    return Number(
      await space.kubectl('exec', pod.name, `--container=${container}`, '--', 'sh', '-c', script),
    );
  };
  await soon(async () =>
    expect(await loadWhileSpinningIn('plimsoll')).toBeLessThan(
      (await loadWhileSpinningIn('app')) / 4,
    ),
  );

  await space.exec(pod, 'plimsoll-prestop');
  await soon(async () => expect(await space.logOf(pod)).toContain('sending callers elsewhere'));
  await space.exec(pod, 'plimsoll', 'prestop');
});
