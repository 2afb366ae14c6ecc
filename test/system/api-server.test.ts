import { chmodSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { endpointSlice } from '../support/api-server.js';
import { runSidecar } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { freePort } from '../support/ports.js';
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
