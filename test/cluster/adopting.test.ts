import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '../support/command.js';
import { startLoad } from './support/load.js';
import { newNamespace, REGISTRY, soon, statusOf } from './support/namespace.js';
import { plainApp } from './support/ways.js';

const SHOP = readFileSync(join(ROOT, 'test/cluster/shop/shop.yaml'), 'utf8');
const WORKLOADS = [
  ...['gateway', 'frontend', 'checkout', 'inventory'].map((name) => `deployment/${name}`),
  'statefulset/orders',
];
const GATEWAY = 'http://gateway/';

test('a shop in Java, Python and Go is adopted, rolled and given back, and loses no request', async () => {
  const space = await newNamespace('adopting');
  const rolledOut = async () => {
    for (const each of WORKLOADS) await space.kubectl('rollout', 'status', each, '--timeout=5m');
  };
  const portsOf = async (service) => {
    const selector = `--selector=kubernetes.io/service-name=${service}`;
    const { items } = await space.get('endpointslices', selector);
    return [...new Set(items.filter((it) => it.endpoints?.length).map((it) => it.ports[0].port))];
  };
  space.write('shop.yaml', SHOP);
  space.write('customer.yaml', plainApp('customer'));
  await space.kubectl('apply', '--filename', 'shop.yaml', '--filename', 'customer.yaml');
  await rolledOut();
  const [customer] = await space.rolledOut('customer');
  const load = await startLoad(space, customer, [GATEWAY]);
  const settled = async () => {
    await rolledOut();
    await load.expectNoLoss(await space.pods('inventory'));
  };
  const reached = async () => Object.keys((await space.tell(customer, 'load', GATEWAY)).served);
  await settled();
  expect(await reached()).toHaveLength(1);

  const notes = await space.sh(`plimsoll inject --auto shop.yaml --calls report=checkout \\
    --image ${REGISTRY}/plimsoll:0.2.0 2>&1 >adopted.yaml`);
  expect(notes).toMatch(/orders:8080 +HTTP, by ORDERS_URL.*two applies adopt it/s);
  expect(await space.sh('kubectl apply --filename adopted.yaml 2>&1')).not.toContain('Warning');
  await settled();
  const served = ['gateway', 'frontend', 'checkout', 'orders', 'inventory'];
  expect(await Promise.all(served.map(portsOf))).toEqual([[7143], [7143], [7143], [7143], [50051]]);

  await space.sh(`plimsoll inject --wire adopted.yaml >moved.yaml
    kubectl apply --filename moved.yaml`);
  await soon(async () => expect(await portsOf('inventory')).toEqual([7143]));
  await space.kubectl('rollout', 'restart', ...WORKLOADS);
  await settled();
  const inventory = (await space.pods('inventory')).map(({ name }) => name);
  await soon(async () => expect(await reached()).toEqual(expect.arrayContaining(inventory)));
  for (const [caller, callees] of Object.entries({
    gateway: ['frontend'],
    frontend: ['checkout'],
    checkout: ['inventory', 'orders'],
  })) {
    const { upstreams } = await statusOf(space, (await space.pods(caller))[0]);
    const used = upstreams.filter(({ backends }) => backends.some(({ requests }) => requests > 0));
    expect(used.map(({ name }) => name)).toEqual(callees);
  }
  expect(await space.tell(customer, 'call', `${GATEWAY}first`)).toBe('orders-0.orders-peers:8080');
  await space.kubectl('create', 'job', 'report', '--from=cronjob/report');
  await space.kubectl('wait', 'job/report', '--for=condition=Complete', '--timeout=5m');

  await space.sh(`plimsoll inject --remove moved.yaml >removed.yaml
    cmp removed.yaml shop.yaml
    kubectl apply --filename removed.yaml`);
  await settled();
  await space.sh('kubectl delete configmap,role,rolebinding --selector plimsoll/injected=true');
  expect(await Promise.all(served.map(portsOf))).toEqual([[8080], [8080], [8080], [8080], [50051]]);
  await settled();
});
