import { IDENTITY_FILES } from '../../src/inject/identity.js';
import { idOf, trustDomain } from '../support/identities.js';
import { startLoad } from './support/load.js';
import { newNamespace, soon } from './support/namespace.js';
import { plainApp, workload } from './support/ways.js';

const NAMES = ['frontend', 'checkout', 'inventory'];
const INVENTORY = 'INVENTORY_URL';

test('a shop goes from plain text to required and through a change of root, and loses no request', async () => {
  const space = await newNamespace('identity');
  const own = (name) => `${space.name}/${name}`;
  const identity = { provider: 'secret' };
  const upstream = (service, isMutual) => ({
    [service]: { service, mtls: isMutual ? { peers: own(service) } : undefined },
  });

  // The frontend has its sidecar from inject, and the others from the chart.
  space.write('frontend.yaml', plainApp('frontend'));
  const frontend = ({ isMutual }) => {
    const upstreams = { ...upstream('checkout', isMutual), ...upstream('inventory', isMutual) };
    space.write('plimsoll.yaml', { upstreams, identity: isMutual && IDENTITY_FILES });
    return space.sh(`plimsoll inject frontend.yaml --config plimsoll.yaml --wire \\
      ${isMutual ? '--identity secret' : ''} --image "$REGISTRY/plimsoll:0.2.0" | kubectl apply -f -`);
  };
  const checkout = ({ mtls, isMutual }) =>
    workload(space, 'checkout', {
      ...(mtls && { identity, inbound: { mtls } }),
      upstreams: upstream('inventory', isMutual),
      rollOnConfigChange: false,
    });
  const inventory = ({ mtls, routes }) =>
    workload(space, 'inventory', {
      ...(mtls && { identity, inbound: { mtls, routes } }),
      replicaCount: 2,
    });

  const podsOf = async (...names) => (await Promise.all(names.map(space.rolledOut))).flat();
  const logged = async (pod, message) => (await space.logOf(pod)).split(message).length - 1;
  /** A change to a pod has the kubelet bring its volumes up to date at once. */
  const delivered = async (pods, message, change) => {
    const before = await Promise.all(pods.map((pod) => logged(pod, message)));
    await change();
    await soon(async () => {
      await space.kubectl('annotate', 'pods', '--all', '--overwrite', `nudged=${Date.now()}`);
      for (const [index, pod] of pods.entries())
        expect(await logged(pod, message)).toBeGreaterThan(before[index]);
    });
  };
  const store = (svids, roots) => {
    const items = NAMES.map((name, index) => ({
      apiVersion: 'v1',
      kind: 'Secret',
      metadata: { name: `${name}-identity` },
      stringData: {
        'tls.crt': svids[index].cert,
        'tls.key': svids[index].key,
        'ca.crt': roots.map(({ root }) => root.cert).join(''),
      },
    }));
    space.write('secrets.json', { apiVersion: 'v1', kind: 'List', items });
    return space.kubectl('apply', '--filename=secrets.json');
  };
  const [old, next] = [await trustDomain(), await trustDomain()];
  const [oldSvids, nextSvids] = await Promise.all(
    [old, next].map((domain) => Promise.all(NAMES.map((name) => domain.svid(own(name))))),
  );

  // A load ends with its pod, so each is judged before that pod is replaced.
  const loads = {};
  const loadFrom = async (name, target) => {
    loads[name] = await startLoad(space, (await podsOf(name))[0], [target]);
  };
  const settled = async () => {
    await loads.frontend.expectNoLoss(await podsOf('checkout'));
    await loads.checkout.expectNoLoss(await podsOf('inventory'));
  };
  await Promise.all([frontend({}), checkout({}), inventory({}), store(oldSvids, [old])]);
  await podsOf(...NAMES);
  await Promise.all([loadFrom('frontend', 'CHECKOUT_URL'), loadFrom('checkout', INVENTORY)]);

  await inventory({ mtls: 'optional' });
  await settled();
  await checkout({ mtls: 'optional' });
  await loadFrom('checkout', INVENTORY);
  await settled();

  await delivered(await podsOf('checkout'), '"reloaded"', () =>
    Promise.all([checkout({ mtls: 'optional', isMutual: true }), frontend({ isMutual: true })]),
  );
  await loadFrom('frontend', 'CHECKOUT_URL');
  await settled();
  for (const pod of await podsOf('checkout', 'inventory'))
    await soon(async () =>
      expect(await space.proxied(pod, 7141, '/metrics')).toContain('plimsoll_plain_connections 0'),
    );
  const [front] = await podsOf('frontend');
  expect(await space.tell(front, 'call', INVENTORY)).toMatch(/^inventory-/);

  const routes = [{ access: { callers: own('checkout') } }];
  await delivered(await podsOf('checkout'), '"reloaded"', () =>
    Promise.all([
      checkout({ mtls: 'required', isMutual: true }),
      inventory({ mtls: 'required', routes }),
    ]),
  );
  await settled();

  const all = await podsOf(...NAMES);
  for (const [svids, roots] of [
    [oldSvids, [old, next]],
    [nextSvids, [old, next]],
    [nextSvids, [next]],
  ]) {
    await delivered(all, 'loaded the identity', () => store(svids, roots));
    await settled();
  }
  expect(await podsOf(...NAMES)).toMatchObject(
    all.map(({ name }) => ({ name, sidecar: { restartCount: 0 } })),
  );

  expect(await space.tell(front, 'call', INVENTORY)).toMatch(/^403 .*details="access"/);
  expect(await space.tell(front, 'call', 'http://inventory/')).toMatch(/^403 .*details="mtls"/);
  const metrics = (await podsOf('inventory')).map((pod) => space.proxied(pod, 7141, '/metrics'));
  expect((await Promise.all(metrics)).join()).toContain(
    `caller="${idOf(own('frontend'))}",access="refused"} 1`,
  );
});
