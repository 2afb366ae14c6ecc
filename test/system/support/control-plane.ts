import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { authority } from '../../support/certificates.js';
import { tempFile, tempFolder } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { eventually } from '../../support/wait.js';
import { startDaemon } from './daemon.js';
import { program } from './programs.js';
import { run } from './run.js';

const TOKEN = 'of-the-administrator';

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
  const flags = (all) => Object.entries(all).map(([name, value]) => `--${name}=${value}`);
  const local = (at) => `http://127.0.0.1:${at}`;

  const etcd = await startDaemon(
    program('etcd'),
    flags({
      'data-dir': data,
      'listen-client-urls': local(clients),
      'advertise-client-urls': local(clients),
      'listen-peer-urls': local(peers),
      'initial-advertise-peer-urls': local(peers),
      'initial-cluster': `default=${local(peers)}`,
    }),
    { ready: 'ready to serve client requests' },
  );
  const server = await startDaemon(
    program('kube-apiserver'),
    flags({
      'etcd-servers': local(clients),
      'bind-address': '127.0.0.1',
      'advertise-address': '192.0.2.1',
      'endpoint-reconciler-type': 'none',
      'secure-port': port,
      'tls-cert-file': certFile,
      'tls-private-key-file': keyFile,
      'token-auth-file': tempFile('tokens', `${TOKEN},admin,1,system:masters\n`),
      'service-account-issuer': 'https://kubernetes.example',
      'service-account-key-file': certFile,
      'service-account-signing-key-file': keyFile,
      'service-cluster-ip-range': '198.51.100.0/24',
    }),
    { ready: 'Serving securely', stopSignal: 'SIGKILL' },
  );

  const cluster = { server: `https://127.0.0.1:${port}`, 'certificate-authority': ca.certFile };
  const kubeconfig = kubeconfigOf(cluster, { token: TOKEN });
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

  await ready();
  return {
    cluster,
    kubeconfig,
    token: TOKEN,
    apply,
    backUp: () => replace(backup, data),
    restore: () => replace(data, backup),
  };
}
