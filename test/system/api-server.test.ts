import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { openCluster } from '../../src/fleet/discovery/kubernetes/index.js';
import { systemClock } from '../../src/support/clock.js';
import { endpointSlice } from '../support/api-server.js';
import { onCleanup } from '../support/cleanup.js';
import { runSidecar } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { freePort } from '../support/ports.js';
import { testRuntime } from '../support/runtime.js';
import { eventually } from '../support/wait.js';
import { kubeconfigOf, startControlPlane } from './support/control-plane.js';
import { startDaemon } from './support/daemon.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';

// The API server takes some seconds for each start.
jest.setTimeout(240_000);

const slice = (host) =>
  endpointSlice({
    service: 'orders',
    ports: [{ name: 'http', port: 80 }],
    endpoints: [{ address: `192.0.2.${host}` }],
  });

/** With no polls and no checks, the addresses are never dialled. */
async function follow(KUBECONFIG, service = 'orders') {
  const upstreams = { orders: { service, load: false } };
  const { status } = await runSidecar({ upstreams }, { env: { KUBECONFIG } });
  const has = (expected) =>
    eventually(async () => expect((await status()).upstreams[0]).toMatchObject(expected), 60_000);
  return { has, sees: (host) => has({ backends: [{ address: `192.0.2.${host}:80` }] }) };
}

test('after etcd is restored from a backup, the pods are those of the backup', async () => {
  const api = await startControlPlane();
  await api.apply(slice(1));
  await api.backUp();
  const { sees } = await follow(api.kubeconfig);
  await sees(1);
  await api.apply(slice(2));
  await sees(2);

  await api.restore();
  await sees(1);
  await api.apply(slice(3));
  await sees(3);
});

test('what works for kubectl works, and an ExternalName is explained', async () => {
  const api = await startControlPlane();
  await api.apply(slice(1));

  const port = await freePort();
  const args = ['--kubeconfig', api.kubeconfig, 'proxy', `--port=${port}`];
  await startDaemon(program('kubectl'), args, { ready: 'Starting to serve' });
  const proxied = await follow(kubeconfigOf({ server: `http://127.0.0.1:${port}` }, {}));
  await proxied.sees(1);
  await api.apply(slice(2));
  await proxied.sees(2);

  const apiVersion = 'client.authentication.k8s.io/v1';
  const extensions = [
    { name: 'client.authentication.k8s.io/exec', extension: { audience: 'shop' } },
  ];
  const exec = {
    apiVersion,
    command: './plugin',
    interactiveMode: 'Never',
    provideClusterInfo: true,
  };
  const kubeconfig = kubeconfigOf(
    { ...api.cluster, 'tls-server-name': 'localhost', extensions },
    { exec },
  );
  const [plugin, info] = [join(dirname(kubeconfig), 'plugin'), tempFile('info', '')];
  const grant = JSON.stringify({
    apiVersion,
    kind: 'ExecCredential',
    status: { token: api.token },
  });
  writeFileSync(plugin, `#!/bin/sh\nprintenv KUBERNETES_EXEC_INFO >>${info}\necho '${grant}'\n`);
  chmodSync(plugin, 0o755);
  await run(program('kubectl'), ['--kubeconfig', kubeconfig, 'get', '--raw', '/version']);
  await (await follow(kubeconfig)).sees(2);
  const [kubectls, ours] = readFileSync(info, 'utf8')
    .trim()
    .split(/\n+/)
    .map((line) => JSON.parse(line));
  expect(ours).toEqual(kubectls);

  const spec = { type: 'ExternalName', externalName: 'search.example' };
  await api.apply({ apiVersion: 'v1', kind: 'Service', metadata: { name: 'search' }, spec });
  const problem = expect.stringContaining('use dns: search.example:9200');
  await (await follow(api.kubeconfig, 'search:9200')).has({ problem });
});

describe("under the chart's Roles", () => {
  const verbs = ['list', 'watch'];
  const sliceOf = (service, host, name?) =>
    endpointSlice({
      service,
      name,
      ports: [{ port: 80 }],
      endpoints: [{ address: `192.0.2.${host}` }],
    });
  const serviceOf = (name) => ({
    apiVersion: 'v1',
    kind: 'Service',
    metadata: { name },
    spec: { ports: [{ port: 8000 }] },
  });

  /** Follows Services as a sidecar does, and keeps the last set of each. */
  function following(KUBECONFIG, api = 'endpointslices') {
    const followService = openCluster({ api }, { KUBECONFIG }, testRuntime(systemClock));
    const sets = {};
    return {
      add(name, port?) {
        const discovery = followService({ name, port });
        onCleanup(() => discovery.stop());
        void discovery.start((set) => (sets[name] = set.map(({ address }) => address.text).join()));
      },
      sees: (expected) => eventually(() => expect(sets).toMatchObject(expected), 60_000),
    };
  }

  test('hundreds of Services share a few watches, through every change to them', async () => {
    const api = await startControlPlane();
    const { add, sees } = following(
      await api.allow([{ apiGroups: ['discovery.k8s.io'], resources: ['endpointslices'], verbs }]),
    );
    const names = Array.from({ length: 200 }, (_, at) => `s${at}-`.padEnd(61, 'x'));
    const items = names.map((name, at) => sliceOf(name, at + 1));
    await api.apply({ apiVersion: 'v1', kind: 'List', items });
    const watches = async () => {
      const metrics = await api.kubectl('get', '--raw', '/metrics');
      const line = /^apiserver_longrunning_requests{.*"endpointslices",scope="namespace".* (\d+)$/m;
      return Number(line.exec(metrics)[1]);
    };

    for (const name of names) add(name);
    await sees(Object.fromEntries(names.map((name, at) => [name, `192.0.2.${at + 1}:80`])));
    await eventually(async () => expect(await watches()).toBe(4));

    await api.apply(sliceOf('orders', 201));
    add('orders');
    await sees({ orders: '192.0.2.201:80' });
    await eventually(async () => expect(await watches()).toBe(4));

    // A slice passes to another Service on the same watch, and then to one that is not followed.
    await api.apply(sliceOf(names[1], 1, `${names[0]}-1`));
    await sees({ [names[0]]: '', [names[1]]: '192.0.2.2:80,192.0.2.1:80' });
    await api.apply(sliceOf('other', 1, `${names[0]}-1`));
    await sees({ [names[1]]: '192.0.2.2:80' });

    await api.kubectl('delete', 'endpointslice', 'orders-1');
    await sees({ orders: '' });
    await api.apply(sliceOf('orders', 202));
    await sees({ orders: '192.0.2.202:80' });
  });

  test('Endpoints and Services are still asked for by name', async () => {
    const api = await startControlPlane();
    const resourceNames = ['orders', 'carts'];
    const { add, sees } = following(
      await api.allow([
        { apiGroups: [''], resources: ['endpoints', 'services'], resourceNames, verbs },
      ]),
      'endpoints',
    );
    for (const [at, name] of resourceNames.entries()) {
      const subsets = [{ addresses: [{ ip: `192.0.2.${at + 1}` }], ports: [{ port: 80 }] }];
      await api.apply({ apiVersion: 'v1', kind: 'Endpoints', metadata: { name }, subsets });
      await api.apply(serviceOf(name));
    }
    for (const name of resourceNames) add(name, 8000);
    await sees({ orders: '192.0.2.1:80', carts: '192.0.2.2:80' });
  });
});
