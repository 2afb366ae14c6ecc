import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  ADMIN_TOKEN,
  apiServerArguments,
  etcdArguments,
  grantOf,
  SIDECAR_TOKEN,
  TOKEN_FILE,
} from '../../../bench/support/control-plane.js';
import { authority } from '../../support/certificates.js';
import { tempFile, tempFolder } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { eventually } from '../../support/wait.js';
import { startDaemon } from './daemon.js';
import { program } from './programs.js';
import { run } from './run.js';

export function kubeconfigOf(cluster, user) {
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    clusters: [{ name: 'own', cluster }],
    users: [{ name: 'own', user }],
    contexts: [{ name: 'own', context: { cluster: 'own', user: 'own' } }],
    'current-context': 'own',
  };
  return tempFile('kubeconfig', JSON.stringify(config));
}

/** A real etcd and API server on loopback, with no node and no controller. */
export async function startControlPlane() {
  const [folder, ca] = [tempFolder(), await authority()];
  const { certFile, keyFile } = await ca.issue();
  const [port, clients, peers] = [await freePort(), await freePort(), await freePort()];
  const [data, backup] = [join(folder, 'data'), join(folder, 'backup')];
  const files = { cert: certFile, key: keyFile, tokens: tempFile('tokens', TOKEN_FILE) };

  const etcd = await startDaemon(program('etcd'), etcdArguments(data, clients, peers), {
    ready: 'ready to serve client requests',
  });
  const server = await startDaemon(
    program('kube-apiserver'),
    apiServerArguments(port, clients, files),
    {
      ready: 'Serving securely',
      stopSignal: 'SIGKILL',
    },
  );

  const cluster = { server: `https://127.0.0.1:${port}`, 'certificate-authority': ca.certFile };
  const kubeconfig = kubeconfigOf(cluster, { token: ADMIN_TOKEN });
  const kubectl = (...args) => run(program('kubectl'), ['--kubeconfig', kubeconfig, ...args]);
  const ready = () => eventually(() => kubectl('get', 'namespace', 'default'), 60_000, 200);
  const apply = (object) =>
    kubectl('apply', '--validate=false', '--filename', tempFile('it.json', JSON.stringify(object)));

  /** Copies etcd's files while all is stopped. */
  async function replace(to, from) {
    await server.stop();
    await etcd.stop();
    rmSync(to, { recursive: true, force: true });
    cpSync(from, to, { recursive: true });
    await etcd.launch();
    await server.launch();
    await ready();
  }

  /** Binds a Role with these rules, and gives a kubeconfig that has no other. */
  async function allow(rules) {
    for (const object of grantOf(rules)) await apply(object);
    return kubeconfigOf(cluster, { token: SIDECAR_TOKEN });
  }

  await ready();
  return {
    cluster,
    kubeconfig,
    token: ADMIN_TOKEN,
    kubectl,
    apply,
    allow,
    backUp: () => replace(backup, data),
    restore: () => replace(data, backup),
  };
}
