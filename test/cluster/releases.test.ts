// A mistake in a release must stop at the first new pod.
import { newNamespace, soon, statusOf } from './support/namespace.js';
import { WAYS, workload } from './support/ways.js';

const GOOD = { upstreams: { orders: { service: 'orders' } }, readiness: { checks: [] } };
const MISTYPED = { ...GOOD, readiness: { checks: ['http://127.0.0.1:1/'] } };

/** Tries all the ways at once, each in its own namespace, on a Deployment of one pod. */
async function inEveryWay(trial) {
  const results = await Promise.allSettled(
    Object.entries(WAYS).map(async ([way, deploy]) => {
      const space = await newNamespace(way);
      await deploy(space, GOOD);
      await trial(space, (await space.rolledOut('shop'))[0], (settings) => deploy(space, settings));
    }),
  );
  const failures = results.map(({ reason }, index) => [Object.keys(WAYS)[index], reason?.stack]);
  expect(failures.filter(([, failure]) => failure)).toEqual([]);
}

/** Waits for a new pod whose sidecar runs and is not ready, and gives it. */
const stalled = (space, why) =>
  soon(async () => {
    const [, pod] = await space.pods('shop');
    expect(await space.logOf(pod)).toMatch(why);
    expect(pod).toMatchObject({ ready: false, sidecar: { started: true } });
    return pod;
  });

test('a mistyped check reaches no old pod: after a restart, in its successor, or after an undo', () =>
  inEveryWay(async (space, old, deploy) => {
    await deploy(MISTYPED);
    const bad = await stalled(space, /check fails/);
    const sound = (expected) =>
      soon(async () => {
        const [pod] = (await space.pods('shop')).filter(({ name }) => name !== bad.name);
        expect(pod).toMatchObject({ ready: true, ...expected });
        return pod;
      });

    await space.exec(old, 'sh', '-c', 'kill 1');
    await sound({ name: old.name, sidecar: { restartCount: 1, ready: true } });

    await space.kubectl('delete', 'pod', old.name, '--now', '--wait=false');
    const successor = await sound({ name: expect.not.stringMatching(old.name) });

    await space.kubectl('rollout', 'undo', 'deployment/shop');
    expect(await space.rolledOut('shop')).toMatchObject([{ name: successor.name, ready: true }]);
    expect(await statusOf(space, successor)).toMatchObject({ ready: true, checks: [] });
  }));

test('a pod that the API server refuses replaces none, says why, and recovers by itself', () =>
  inEveryWay(async (space, old) => {
    await space.sh(`kubectl get rolebindings --output=yaml | grep -v '^ *\\(resourceVersion\\|uid\\):' >bindings.yaml
      kubectl delete rolebindings --all
      kubectl rollout restart deployment/shop`);
    const refused = await stalled(space, /forbidden to list.*"not ready"/);
    expect(await space.pods('shop')).toMatchObject([{ name: old.name, ready: true }, {}]);

    await space.sh('kubectl create -f bindings.yaml');
    // Its Service does not exist, which is no reason to be unready.
    expect(await space.rolledOut('shop')).toMatchObject([
      { name: refused.name, ready: true, sidecar: { restartCount: 0 } },
    ]);
  }));

test('one value reloads the configuration in place, where a new reason is logged anew', async () => {
  const space = await newNamespace('reload');
  const deploy = (checks) =>
    workload(space, 'shop', { rollOnConfigChange: false, readiness: { checks } });
  await deploy(['/healthz']);
  const [pod] = await space.rolledOut('shop');

  let nudges = 0;
  const comesToLog = (text) =>
    soon(async () => {
      // Any change to a pod makes the kubelet look at its volumes, which it would do within 90 s.
      await space.kubectl('annotate', 'pod', pod.name, '--overwrite', `nudge=${nudges++}`);
      expect(await space.logOf(pod)).toContain(text);
    });
  await deploy([{ name: 'app', url: 'http://127.0.0.1:1/' }]);
  await comesToLog('connection refused');
  await deploy([{ name: 'app', path: '/broken' }]);
  await comesToLog('GET /broken returned 500');
  expect(await space.pods('shop')).toMatchObject([
    { name: pod.name, sidecar: { restartCount: 0 } },
  ]);
});

test('turning the autoscaler on keeps the pods, and an upgrade keeps what it has decided', async () => {
  const space = await newNamespace('autoscaling');
  const deploy = (autoscaling, more = {}) =>
    workload(space, 'shop', { replicaCount: 2, autoscaling, ...more });
  const replicas = async () => (await space.get('deployment/shop')).spec.replicas;
  await deploy({});
  await deploy({ enabled: true, minReplicas: 1 });
  expect(await replicas()).toBe(2);

  await deploy({ enabled: true, minReplicas: 3 });
  await soon(async () => expect(await replicas()).toBe(3));
  await deploy({ enabled: true, minReplicas: 1 });
  expect(await replicas()).toBe(3);
});
