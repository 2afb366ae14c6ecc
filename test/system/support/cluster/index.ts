// A cluster of one node and the namespace `default`, in which rendered manifests really run.
import { connect } from 'node:net';
import { pipeline } from 'node:stream';
import { startApiServer } from '../../../support/api-server.js';
import { onCleanup } from '../../../support/cleanup.js';
import { send } from '../../../support/clients.js';
import { eventually } from '../../../support/wait.js';
import { appImage, plimsollImage } from './image.js';
import { runPod } from './kubelet.js';
import { NODE_IP, startNetwork } from './network.js';
import { startService } from './service.js';

const ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
const API_PORT = 443;
const READY_TIMEOUT_MS = 60_000;

/** Each change to a Service's pods takes `lagMs` to reach its slice, and its connections. */
export async function startCluster({ lagMs = 0 } = {}) {
  const [network, api, plimsoll] = await Promise.all([
    startNetwork(),
    startApiServer({ names: [NODE_IP] }),
    plimsollImage(),
  ]);
  const [app, agent, objects] = [appImage(), network.agent(), []];
  const all = (kind) => objects.filter((object) => object.kind === kind);

  async function relay(port, dial) {
    const server = await network.listen(port);
    server.on('connection', async (socket) => pipeline(socket, await dial(), socket, () => {}));
    onCleanup(() => void server.close());
  }
  await relay(API_PORT, () => connect(api.port, '127.0.0.1'));

  const node = {
    network,
    imageOf: (name) => (name.startsWith('plimsoll:') ? plimsoll : app),
    configMap: (name) => all('ConfigMap').find(({ metadata }) => metadata.name === name).data,
    provide: ({ serviceAccountName, automountServiceAccountToken = true }) => ({
      env: { KUBERNETES_SERVICE_HOST: NODE_IP, KUBERNETES_SERVICE_PORT: String(API_PORT) },
      files: {
        '/etc/hosts': all('Service')
          .map(({ metadata }) => `${NODE_IP} ${metadata.name}\n`)
          .join(''),
        ...(automountServiceAccountToken && {
          [`${ACCOUNT}/token`]: api.tokenOf('default', serviceAccountName),
          [`${ACCOUNT}/ca.crt`]: api.ca,
          [`${ACCOUNT}/namespace`]: 'default',
        }),
      },
    }),
  };

  /** Resolves when the Deployment's pods are ready, and its Service knows of them. */
  async function install(manifest) {
    objects.push(...manifest.objects);
    api.grant(manifest.objects);
    const { metadata, spec } = manifest.one('Deployment');
    const service = startService(manifest.one('Service'), api, lagMs);
    let count = 0;

    async function addPod() {
      const pod = await runPod(`${metadata.name}-${count++}`, manifest.pod, node, service.update);
      await eventually(() => expect(pod.ready).toBe(true), READY_TIMEOUT_MS);
      return pod;
    }

    const pods = await Promise.all(Array.from({ length: spec.replicas }, addPod));
    await eventually(() => expect(service.ready()).toHaveLength(pods.length));
    return {
      pods,
      addPod,
      /** A client of the Service that keeps its connections alive. */
      agent: () => network.agent({ keepAlive: true, route: service.route }),
      /** Runs the pod of `helm test`, and gives its exit code and output. Once for each cluster. */
      async test() {
        await relay(service.port, () => network.connect(...Object.values(service.route())));
        const { containers } = await runPod('test', manifest.one('Pod').spec, node);
        return containers.probe.exited;
      },
    };
  }

  return {
    install,
    send: (pod, port, path, options?) =>
      send(`${pod.address}:${port}`, path, { agent, ...options }),
  };
}
