import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  KubernetesApi,
  loadCredentials,
  ServiceDiscovery,
} from '../../src/discovery/kubernetes/index.js';
import { systemClock } from '../../src/support/clock.js';
import { endpointSlice, startApiServer } from '../support/api-server.js';
import { onCleanup } from '../support/cleanup.js';
import { tempFile, tempFolder } from '../support/files.js';
import { testRuntime } from '../support/runtime.js';
import { eventually } from '../support/wait.js';

let server;
beforeEach(async () => {
  server = await startApiServer();
});

function publish(hosts, extra = {}) {
  const endpoints = hosts.map((host) => ({ address: `192.0.2.${host}` }));
  server.apply(
    endpointSlice({ service: 'orders', ports: [{ name: 'http', port: 80 }], endpoints, ...extra }),
  );
}

async function follow(
  service = {},
  credentials = loadCredentials({ KUBECONFIG: server.kubeconfig }),
) {
  const api = new KubernetesApi(credentials);
  const discovery = new ServiceDiscovery(
    api,
    { name: 'orders', ...service },
    testRuntime(systemClock),
  );
  onCleanup(() => discovery.stop());
  let set;
  await discovery.start(
    (endpoints) => (set = endpoints.map(({ address }) => Number(address.host.split('.')[3]))),
  );
  const sees = (hosts) => eventually(() => expect(set?.toSorted((a, b) => a - b)).toEqual(hosts));
  const watching = () => eventually(() => expect(server.watchers()).toBe(1));
  return { discovery, sees, watching, set: () => set };
}

test('the first set is there when start resolves, and changes follow', async () => {
  publish([1, 2]);
  publish([9], { service: 'other' });
  publish([8], { namespace: 'shop' });
  const { set, sees } = await follow();
  expect(set()).toEqual([1, 2]);
  publish([3], { name: 'orders-2' });
  await sees([1, 2, 3]);
  server.remove('orders-1');
  await sees([3]);
});

test('a list of several pages is read whole', async () => {
  const hosts = Array.from({ length: 230 }, (_, index) => index + 1);
  for (const host of hosts) publish([host], { name: `orders-${host}` });
  expect((await follow()).set()).toHaveLength(hosts.length);
});

test.each([
  ['a clean close', () => undefined],
  ['a 500', () => server.failNext(500, 2)],
  ['a 429', () => server.failNext(429)],
  ['HTTP 410', () => server.failNext(410)],
  ['an expired version', () => server.compact()],
])('the watch recovers from %s, and misses nothing', async (_name, disturb) => {
  publish([1]);
  const { sees, watching, discovery } = await follow();
  await watching();
  server.closeWatches();
  publish([2]);
  disturb();
  await sees([2]);
  publish([3]);
  await sees([3]);
  expect(discovery.problem).toBeUndefined();
});

test('a 403 at the start names the permission, and is recovered from', async () => {
  publish([1]);
  server.failNext(403);
  const { discovery, sees } = await follow();
  expect(discovery.problem).toContain('list and watch endpointslices in the namespace default');
  await sees([1]);
});

test('a Service that does not exist is a problem until it does', async () => {
  const { discovery, sees } = await follow();
  expect(discovery.problem).toContain('check its name and namespace');
  publish([1]);
  await sees([1]);
  expect(discovery.problem).toBeUndefined();
});

test('stopping closes the watch', async () => {
  const { discovery, watching } = await follow();
  await watching();
  discovery.stop();
  await eventually(() => expect(server.watchers()).toBe(0));
});

describe('credentials', () => {
  test('in a pod, its token, authority and namespace are used', async () => {
    const root = tempFolder();
    const folder = join(root, 'var/run/secrets/kubernetes.io/serviceaccount');
    mkdirSync(folder, { recursive: true });
    const files = { token: `${server.token}\n`, 'ca.crt': server.ca, namespace: 'shop\n' };
    for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
    publish([8], { namespace: 'shop' });

    const env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: `${server.port}` };
    expect((await follow({}, loadCredentials(env, root))).set()).toEqual([8]);
  });

  test('with none, there is a clear refusal and no guess', () => {
    expect(() => loadCredentials({ HOME: tempFolder() })).toThrow(
      'run in a pod, or set KUBECONFIG',
    );
  });

  test('a broken kubeconfig is named, and not quoted', () => {
    const KUBECONFIG = tempFile('config', 'token: hunter2\n  bad: [');
    expect(() => loadCredentials({ KUBECONFIG })).toThrow(
      /^cannot load the kubeconfig (?!.*hunter2)/s,
    );
  });
});
