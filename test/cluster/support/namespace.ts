import { randomBytes } from 'node:crypto';
import { cpSync, symlinkSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { onCleanup } from '../../support/cleanup.js';
import { ROOT } from '../../support/command.js';
import { tempFolder } from '../../support/files.js';
import { eventually } from '../../support/wait.js';
import { program } from '../../system/support/programs.js';
import { run } from '../../system/support/run.js';

export const { REGISTRY, TEST_KUBECONFIG } = process.env;
if (!TEST_KUBECONFIG) throw new Error('run these tests by `npm run test:cluster`');

const PATIENCE_MS = 300_000;
jest.setTimeout(3 * PATIENCE_MS);

export const soon = (assertion) => eventually(assertion, PATIENCE_MS, 500);

/** A folder as a user has it: the charts, the manifests, and the commands in their path. */
function workplace() {
  const folder = tempFolder();
  for (const name of ['charts', 'manifests'])
    cpSync(join(ROOT, name), join(folder, name), { recursive: true });
  symlinkSync(join(ROOT, 'dist/plimsoll.js'), join(folder, 'plimsoll'));
  const PATH = [folder, dirname(program('helm')), process.env.PATH].join(delimiter);
  const own = { KUBECONFIG: join(folder, 'kubeconfig'), KUBECACHEDIR: join(folder, 'cache') };
  return { cwd: folder, env: { ...process.env, PATH, ...own } };
}

/** A new namespace at the `restricted` level, which is the default one of every command run in it. */
export async function newNamespace(purpose) {
  const name = `plimsoll-${purpose}-${randomBytes(3).toString('hex')}`;
  const place = workplace();
  const sh = (script) => run('bash', ['-euo', 'pipefail', '-c', script], place);
  const kubectl = (...args) => run(program('kubectl'), args, place);
  const write = (file, content) => {
    const text = typeof content === 'string' ? content : JSON.stringify(content);
    writeFileSync(join(place.cwd, file), text.replaceAll('registry.example', REGISTRY));
  };

  await sh(`kubectl --kubeconfig "$TEST_KUBECONFIG" config view --minify --flatten >kubeconfig
    kubectl config set-context --current --namespace ${name}
    kubectl create namespace ${name}`);
  onCleanup(() =>
    sh(
      `kubectl delete namespace ${name} --wait=false; kubectl delete pods --all --now --wait=false`,
    ),
  );
  await kubectl('label', 'namespace', name, 'pod-security.kubernetes.io/enforce=restricted');
  await soon(() => kubectl('get', 'serviceaccount', 'default'));

  const get = async (...args) => JSON.parse(await kubectl('get', ...args, '--output=json'));

  /** Those that are not stopping, the oldest first. */
  const pods = async (app) =>
    (await get('pods', '--sort-by=.metadata.creationTimestamp')).items
      .filter(({ metadata }) => !metadata.deletionTimestamp && metadata.generateName)
      .filter(({ metadata }) => RegExp(`^${app}-\\w+-$`).test(metadata.generateName))
      .map(({ metadata, status }) => ({
        name: metadata.name,
        address: status.podIP,
        ready: status.conditions?.find(({ type }) => type === 'Ready')?.status === 'True',
        sidecar: [status.initContainerStatuses ?? [], status.containerStatuses ?? []]
          .flat()
          .find((container) => container.name === 'plimsoll'),
      }));

  const proxied = (pod, port, path) =>
    kubectl('get', '--raw', `/api/v1/namespaces/${name}/pods/${pod.name}:${port}/proxy${path}`);

  return {
    name,
    folder: place.cwd,
    sh,
    kubectl,
    write,
    get,
    pods,
    proxied,
    /** Gives a Deployment's pods once all of them are new and ready. */
    async rolledOut(app) {
      await kubectl('rollout', 'status', `deployment/${app}`, `--timeout=${PATIENCE_MS}ms`);
      return pods(app);
    },
    /** Gives one of the commands in app/app.js to a pod's app. */
    tell: async (pod, command, argument) =>
      JSON.parse(await proxied(pod, 8080, `/${command}?with=${encodeURIComponent(argument)}`)),
    exec: (pod, ...command) => kubectl('exec', pod.name, '--container=plimsoll', '--', ...command),
    logOf: (pod) => kubectl('logs', pod.name, '--container=plimsoll'),
  };
}

export const statusOf = async (space, pod) =>
  JSON.parse(await space.exec(pod, 'plimsoll', 'status', '--json'));
