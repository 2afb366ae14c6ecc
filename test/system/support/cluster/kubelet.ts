// Runs a pod's spec in the order that the kubelet does: its containers, hooks and probes.
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from '../../../support/cleanup.js';
import { send } from '../../../support/clients.js';
import { eventually } from '../../../support/wait.js';
import { containersOf } from '../charts.js';
import { startContainer } from './container.js';

const START_TIMEOUT_MS = 60_000;
const FIELDS = { 'spec.nodeName': 'node-1', "metadata.labels['topology.kubernetes.io/zone']": '' };

/**
 * `node` has the `network`, `imageOf(name)`, `configMap(name)`, and `provide(spec)`, which gives the
 * `env` and `files` that every container of a pod gets. `onChange` hears of each change of state.
 */
export async function runPod(name, spec, node, onChange = () => undefined) {
  const sandbox = await node.network.addPod();
  const agent = node.network.agent();
  const containers = {};
  const state = { ready: false, terminating: false, gone: false };
  const pod = { name, address: sandbox.address, containers, ...state, passes, stop };
  const change = (news) => onChange(Object.assign(pod, news));
  onCleanup(() => (pod.gone = true));

  async function passes({ httpGet: { path, port }, timeoutSeconds = 1 }) {
    const signal = AbortSignal.timeout(timeoutSeconds * 1000);
    const answer = await send(`${pod.address}:${port}`, path, { agent, signal }).catch(() => ({}));
    return answer.status >= 200 && answer.status < 400;
  }

  async function watchReadiness(probe) {
    for (
      let failures = 0;
      !pod.gone;
      await sleep(probe.periodSeconds * 1000, null, { ref: false })
    ) {
      failures = (await passes(probe)) ? 0 : failures + 1;
      const ready = failures === 0 || (pod.ready && failures < probe.failureThreshold);
      if (ready !== pod.ready) change({ ready });
    }
  }

  async function hook({ name, lifecycle }, moment) {
    const action = lifecycle?.[moment];
    if (action?.sleep) await sleep(action.sleep.seconds * 1000);
    else if (action) await containers[name].exec(action.exec.command);
  }

  /** Gives each container's exit code. */
  async function stop() {
    change({ terminating: true });
    const end = async (container, turn) => {
      await Promise.all([hook(container, 'preStop'), turn]);
      await containers[container.name].signal('SIGTERM');
      return [container.name, (await containers[container.name].exited).code];
    };
    const main = spec.containers.map((container) => end(container));
    const sidecars = (spec.initContainers ?? []).map((each) => end(each, Promise.all(main)));
    const codes = Object.fromEntries(await Promise.all([...main, ...sidecars]));
    change({ gone: true });
    sandbox.remove();
    return codes;
  }

  async function startUp({ name, startupProbe }) {
    if (!startupProbe) return;
    await eventually(async () => {
      if (!(await passes(startupProbe))) throw new Error(containers[name].output.stderr);
    }, START_TIMEOUT_MS);
  }

  for (const container of containersOf(spec)) {
    const settings = settingsOf(name, container, spec, node);
    containers[container.name] = startContainer({ ...settings, sandbox });
    await hook(container, 'postStart');
    if (container.restartPolicy === 'Always') await startUp(container);
  }
  await Promise.all(spec.containers.map(startUp));
  const { readinessProbe } = containersOf(spec).find((each) => each.readinessProbe) ?? {};
  if (readinessProbe) void watchReadiness(readinessProbe);
  return pod;
}

function settingsOf(podName, container, spec, node) {
  const image = node.imageOf(container.image);
  const { env, files } = node.provide(spec);
  for (const { name, value, valueFrom } of container.env ?? []) {
    env[name] = value ?? FIELDS[valueFrom.fieldRef.fieldPath];
  }
  for (const { name, mountPath } of container.volumeMounts ?? []) {
    const { configMap } = spec.volumes.find((volume) => volume.name === name);
    for (const [key, text] of Object.entries(configMap ? node.configMap(configMap.name) : {})) {
      files[`${mountPath}/${key}`] = text;
    }
  }
  const security = { ...spec.securityContext, ...container.securityContext };
  const { runAsUser: uid = image.uid, runAsGroup: gid = image.gid } = security;
  expect(uid).toBeGreaterThan(0);
  const command = [...(container.command ?? image.entrypoint), ...(container.args ?? image.cmd)];
  return { image, command, env: { HOSTNAME: podName, ...env }, files, uid, gid };
}
