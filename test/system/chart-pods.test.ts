import { eventually } from '../support/wait.js';
import { example, parentChart, render } from './support/charts.js';
import { startCluster } from './support/cluster/index.js';

const [APP, PROBES, INBOUND] = [8080, 7141, 7143];
const REQUESTS = 20;
const HELD = 40;
const TIMEOUT_MS = 180_000;
const ONE = { replicaCount: 1 };

/** The metric's value for each backend of the pod's sidecar, by the backend's IP address. */
async function byBackend(cluster, pod, metric) {
  const { body } = await cluster.send(pod, PROBES, '/metrics');
  const series = body.matchAll(RegExp(`^plimsoll_${metric}{.*backend="(.+):\\d+"} (.+)`, 'gm'));
  return Object.fromEntries([...series].map(([, address, value]) => [address, Number(value)]));
}

/** Who answers each of some requests to the pod's app. None may fail. */
async function callees(cluster, pod) {
  const names = [];
  while (names.length < REQUESTS) {
    const { status, headers } = await cluster.send(pod, INBOUND, '/order');
    expect(status).toBe(200);
    names.push(headers.pod);
  }
  return names;
}

test(
  'two default installs exchange load, and readiness follows the app',
  async () => {
    const cluster = await startCluster();
    const orders = await cluster.install(await render('orders', example('orders')));
    const manifest = await render('shop', [example('shop'), ONE]);
    const [shop] = (await cluster.install(manifest)).pods;

    const status = await shop.containers.plimsoll.exec(['cat', '/proc/1/status']);
    expect(status).toMatch(/^Uid:\t65532\t.*^CapEff:\t0+$/ms);
    expect(await orders.test()).toMatchObject({ code: 0 });

    const before = await callees(cluster, shop);
    const share = (pod) => before.filter((name) => name === pod.name).length;
    const [busy, failing] = orders.pods.toSorted((a, b) => share(b) - share(a));

    // Other callers' requests, which only a report can tell this one of.
    for (let i = 0; i < HELD; i++) cluster.send(busy, INBOUND, '/hold').catch(() => undefined);
    await eventually(async () => {
      expect((await byBackend(cluster, shop, 'backend_load'))[busy.address]).toBe(HELD);
      expect(await callees(cluster, shop)).not.toContain(busy.name);
    });

    const backends = async () => Object.keys(await byBackend(cluster, shop, 'backend_in_flight'));
    await cluster.send(failing, APP, '/health/500', { method: 'PUT' });
    await eventually(async () => expect(await backends()).not.toContain(failing.address));
    expect(await cluster.send(failing, PROBES, '/readyz')).toMatchObject({
      status: 503,
      body: '- GET /healthz returned 500\n\nfailed\n',
    });
    expect(await callees(cluster, shop)).not.toContain(failing.name);
    await eventually(async () =>
      expect(await failing.passes(manifest.sidecar.livenessProbe)).toBe(true),
    );

    await cluster.send(failing, APP, '/health/200', { method: 'PUT' });
    await eventually(async () => expect(await backends()).toContain(failing.address));
  },
  TIMEOUT_MS,
);

test(
  "a parent chart's pod finds its upstream by the rendered Role, and without it starts and says why",
  async () => {
    const cluster = await startCluster();
    const chart = await parentChart();
    const install = async (release, plimsoll) =>
      (await cluster.install(await render(release, { ...ONE, plimsoll }, { chart }))).pods[0];
    await cluster.install(await render('orders', [example('orders'), ONE]));
    const [allowed, denied] = await Promise.all([
      install('allowed', { upstreams: { orders: { service: 'orders:80' } } }),
      install('denied', { rbac: { create: false } }),
    ]);

    await eventually(async () => expect(await callees(cluster, allowed)).toContain('orders-0'));
    expect(allowed.containers.plimsoll.output.stdout).not.toContain('forbidden');
    expect((await cluster.send(denied, INBOUND, '/order')).status).toBe(503);
    await eventually(() =>
      expect(denied.containers.plimsoll.output.stdout).toMatch(
        /forbidden to list and watch endpointslices/,
      ),
    );
  },
  TIMEOUT_MS,
);

test(
  'the default values give pods that become ready and pass helm test',
  async () => {
    const cluster = await startCluster();
    const release = await cluster.install(await render('trial', ONE));

    expect(await release.test()).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('/load_average/ returned 200'),
    });
  },
  TIMEOUT_MS,
);
