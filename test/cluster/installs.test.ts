// The commands and the values of the docs, as they are written there.
import { parse, stringify } from 'yaml';
import { onCleanup } from '../support/cleanup.js';
import { BLOCKS } from '../support/docs.js';
import { newNamespace, soon, statusOf } from './support/namespace.js';
import { adaptExample, plainApp, podTemplate, workload } from './support/ways.js';

/** The first block of a page, or of a section with this title, that has this in it. */
function blockOf(where, text) {
  const isThere = ({ place, section }) => place.startsWith(`${where}:`) || section === where;
  return BLOCKS.find((block) => isThere(block) && block.text.includes(text)).text;
}

async function withOrders(purpose, name = 'orders') {
  const space = await newNamespace(purpose);
  await workload(space, name, { readiness: { checks: ['/healthz'] } });
  return space;
}

const answers = (space, pod, target, name) =>
  soon(async () => expect(await space.tell(pod, 'call', target)).toMatch(RegExp(`^${name}-`)));

test("the README's install calls another, hears its load, and follows its readiness", async () => {
  const space = await withOrders('readme');
  await space.sh(blockOf('README.md', 'helm install').replace(/^docker .*/m, ''));
  const [[shop], [orders]] = [await space.rolledOut('shop'), await space.rolledOut('orders')];
  await answers(space, shop, 'ORDERS_URL', 'orders');
  expect(await space.exec(shop, 'cat', '/proc/1/status')).toMatch(
    /^Uid:\t65532\t.*^CapEff:\t0+$/ms,
  );

  const backends = async () => (await statusOf(space, shop)).upstreams[0].backends;
  await soon(async () => expect(await backends()).toMatchObject([{ pod: orders.name, load: 0 }]));
  // Another caller's requests, which only a report can tell this one of.
  await space.tell(orders, 'load', 'http://orders/hold?with=700');
  await soon(async () => {
    await space.tell(shop, 'call', 'ORDERS_URL');
    expect(await backends()).toMatchObject([{ inFlight: 0, load: 2 }]);
  });

  await space.tell(orders, 'break', '/healthz');
  await soon(async () => expect(await backends()).toEqual([]));
  expect(await space.logOf(orders)).toContain('GET /healthz returned 500');
  await space.tell(orders, 'mend', '/healthz');
  await answers(space, shop, 'ORDERS_URL', 'orders');
});

test('a workload passes `helm test` at once, and `helm uninstall` leaves nothing', async () => {
  const [space, depot] = [await newNamespace('workload'), await newNamespace('depot')];
  const values = blockOf('A workload with the sidecar', '# values.yaml');
  space.write('values.yaml', values.replace('.depot', `.${depot.name}`));
  await space.sh(blockOf('A workload with the sidecar', 'helm install'));
  expect(await space.sh('helm test shop --logs')).toContain('/load_average/ returned 200');

  await space.sh('helm uninstall shop --wait');
  await soon(async () => {
    const left = ['pods,services,configmaps,roles', '--selector=app.kubernetes.io/instance=shop'];
    for (const each of [space, depot]) expect((await each.get(...left)).items).toEqual([]);
  });
});

test('a shared balancer serves a caller with no sidecar', async () => {
  const space = await withOrders('balancer');
  space.write('values.yaml', blockOf('A shared balancer', '# values.yaml'));
  await space.sh(blockOf('A shared balancer', 'helm install'));
  await answers(space, (await space.rolledOut('orders'))[0], 'http://orders-lb/', 'orders');
});

test("the canary's split holds for the names that the chart has captured", async () => {
  const space = await withOrders('canary');
  await workload(space, 'orders-canary');
  const values = parse(blockOf('docs/guides/canary.md', '# values.yaml'));
  values.listener.routes[1].split = { orders: 0, canary: 1 };
  await workload(space, 'shop', values);
  const [shop] = await space.rolledOut('shop');
  for (const target of ['http://orders/', `http://orders.${space.name}.svc/`, 'ORDERS_URL'])
    await answers(space, shop, target, 'orders-canary');
});

test("a parent chart's pod has the sidecar", async () => {
  const space = await withOrders('parent', 'shop-orders');
  space.write('values.yaml', blockOf('A sidecar in your chart', '# values.yaml'));
  await space.sh(`helm dependency update --skip-refresh charts/example-parent
    helm install shop charts/example-parent --values values.yaml --set "image=$REGISTRY/shop:1.0.0"`);
  await answers(space, (await space.rolledOut('shop'))[0], 'ORDERS_URL', 'shop-orders');
});

test('the three Kustomize examples work together', async () => {
  const space = await newNamespace('kustomize');
  for (const name of ['orders', 'shop', 'balancer']) {
    adaptExample(space, name);
    await space.sh(blockOf('Kustomize', 'kubectl apply').replaceAll('/shop', `/${name}`));
  }
  const [shop] = await space.rolledOut('shop');
  for (const target of ['ORDERS_URL', 'http://balancer/'])
    await answers(space, shop, target, 'orders');
});

test('inject wires an app in, passes over a cache, and lets a Job complete', async () => {
  const space = await withOrders('inject');
  await space.rolledOut('orders');
  const call = 'fetch(process.env.ORDERS_URL).then((answer) => answer.text()).then(console.log)';
  const template = podTemplate('report', { command: ['node', '--eval', call] });
  template.spec.restartPolicy = 'Never';
  const job = {
    apiVersion: 'batch/v1',
    kind: 'Job',
    metadata: { name: 'report' },
    spec: { template },
  };
  const cache = podTemplate('cache');
  cache.metadata.labels['plimsoll/inject'] = 'false';
  space.write(
    'app.yaml',
    [plainApp('shop'), plainApp('cache', cache), stringify(job)].join('---\n'),
  );
  space.write('plimsoll.yaml', {
    upstreams: { orders: { service: 'http://orders:80/' } },
    inbound: [{ listen: ':7143', app: '127.0.0.1:8080' }],
  });
  await space.sh(
    `IMAGE=$REGISTRY/plimsoll:0.2.0\n${blockOf('Injecting the sidecar', 'plimsoll inject')}`,
  );

  const [[shop], [bystander]] = [await space.rolledOut('shop'), await space.rolledOut('cache')];
  expect(bystander.sidecar).toBeUndefined();
  await answers(space, shop, 'ORDERS_URL', 'orders');
  await soon(async () =>
    expect(await space.tell(bystander, 'call', 'http://shop/')).toBe(shop.name),
  );
  expect((await space.get('service/shop')).spec.ports).toMatchObject([{ targetPort: 7143 }]);
  await space.kubectl('wait', 'job/report', '--for=condition=Complete', '--timeout=5m');
  expect(await space.kubectl('logs', 'job/report', '--container=app')).toMatch(/^orders-/);
});

test('the injector gives the sidecar to labelled pods, and touches no other', async () => {
  const space = await withOrders('injector');
  const inThisNamespace = (text) => text.replaceAll(/\bshop\b(?![:.])/g, space.name);
  space.write('values.yaml', inThisNamespace(blockOf('Injecting by label', '# values.yaml')));
  await space.sh(blockOf('Injecting by label', 'helm install'));
  onCleanup(() => space.sh('helm uninstall injector'));

  /** The names of its init containers, as the API server would store it. */
  const initContainersOf = async ({ metadata, spec }) => {
    space.write('pod.json', {
      apiVersion: 'v1',
      kind: 'Pod',
      metadata: { ...metadata, name: 'a' },
      spec,
    });
    const stored = await space.sh('kubectl create --dry-run=server -f pod.json --output=json');
    return (JSON.parse(stored).spec.initContainers ?? []).map(({ name }) => name);
  };
  const labelled = (value, spec = {}) => ({
    metadata: { labels: { 'plimsoll/inject': value } },
    spec: { ...podTemplate('a').spec, ...spec },
  });
  const init = (name) => ({ initContainers: [{ ...podTemplate('a').spec.containers[0], name }] });
  await soon(async () => expect(await initContainersOf(labelled('true'))).toEqual(['plimsoll']));
  expect(await initContainersOf(labelled('true', init('migrate')))).toEqual([
    'plimsoll',
    'migrate',
  ]);
  expect(await initContainersOf(labelled('true', init('plimsoll')))).toEqual(['plimsoll']);
  expect(await initContainersOf(labelled('false'))).toEqual([]);
  expect(await initContainersOf(podTemplate('a'))).toEqual([]);

  // Their defaults must reach the sidecar, or the quota would refuse its pod.
  const limits = [{ type: 'Container', default: { cpu: '1' }, defaultRequest: { cpu: '10m' } }];
  space.write('limits.json', {
    apiVersion: 'v1',
    kind: 'LimitRange',
    metadata: { name: 'cpu' },
    spec: { limits },
  });
  await space.sh('kubectl create -f limits.json; kubectl create quota cpu --hard=limits.cpu=20');
  space.write('web.yaml', blockOf('Injecting by label', 'kind: Deployment'));
  space.write(
    'bare.yaml',
    plainApp('bare', {
      ...podTemplate('bare'),
      metadata: { labels: { app: 'bare', 'plimsoll/inject': 'true' } },
    }),
  );
  await space.sh('kubectl create serviceaccount web; kubectl apply -f web.yaml -f bare.yaml');
  await answers(space, (await space.rolledOut('web'))[0], 'ORDERS_URL', 'orders');
  expect(await space.rolledOut('bare')).toMatchObject([{ sidecar: { ready: true } }]);
});
