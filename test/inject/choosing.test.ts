// Which workloads get the sidecar, and when their new objects are made.
import { stringify } from 'yaml';
import { inject, inOrder, ofKind, outcomeOf, podOf, remove } from './support.js';

const pod = { containers: [{ name: 'app' }] };
const object = (apiVersion, kind, metadata, spec?) =>
  stringify({ apiVersion, kind, metadata, spec });
const deployment = (name, metadata?) =>
  object('apps/v1', 'Deployment', { name }, { template: { metadata, spec: pod } });
const WEB_AND_CACHE = `${deployment('web')}---\n${deployment('cache')}`;

const injectedIn = (text) =>
  inOrder(text)
    .filter((each) => each.spec && podOf(each).initContainers)
    .map(({ metadata }) => metadata.name);
const kindsIn = (text) => inOrder(text).map(({ kind }) => kind);

describe('--only', () => {
  test.each([[['web']], [['Deployment/web']], [['deployment/web', 'web']]])('%j', (only) => {
    expect(injectedIn(inject(WEB_AND_CACHE, { only }))).toEqual(['web']);
  });

  test('refuses a name that matches nothing', () => {
    expect(() => inject(WEB_AND_CACHE, { only: ['web', 'Job/cache'] })).toThrow(
      '--only Job/cache matches no workload; there are: Deployment/web, Deployment/cache',
    );
  });

  test('leaves what an earlier run gave to the others, also with --remove', () => {
    const [web, cache] = [{ only: ['web'] }, { only: ['cache'], config: 'log: {}' }];
    const both = inject(inject(WEB_AND_CACHE, web), cache);
    expect(ofKind('ConfigMap', both).map(({ data }) => data['plimsoll.yaml'])).toEqual([
      expect.stringContaining('orders'),
      'log: {}\n',
    ]);
    expect(remove(both, ['cache'])).toBe(inject(WEB_AND_CACHE, web));
  });
});

test.each([
  [{ labels: { 'plimsoll/inject': 'false' } }],
  [{ annotations: { 'plimsoll/inject': 'false' } }],
  [{ annotations: { 'plimsoll/inject': false } }],
])('a pod template with %j is passed over', (metadata) => {
  const { text, notes } = outcomeOf(`${deployment('web')}---\n${deployment('cache', metadata)}`);
  expect(injectedIn(text)).toEqual(['web']);
  expect(notes).toContainEqual(expect.stringMatching(/^Deployment cache: left as it is/));
});

test('so is the pod of a Helm test, unless it is named', () => {
  const text = object('v1', 'Pod', { name: 'probe', annotations: { 'helm.sh/hook': 'test' } }, pod);
  expect(injectedIn(inject(text))).toEqual([]);
  expect(injectedIn(inject(text, { only: ['probe'] }))).toEqual(['probe']);
});

test('a Rollout that takes its pods from a Deployment is left to that', () => {
  const rollout = object(
    'argoproj.io/v1alpha1',
    'Rollout',
    { name: 'r' },
    { workloadRef: { name: 'web' } },
  );
  expect(injectedIn(inject(`${rollout}---\n${deployment('web')}`))).toEqual(['web']);
});

describe('new objects', () => {
  const GROUP = ['ConfigMap', 'Role', 'RoleBinding', 'Deployment'];

  test.each([
    ['documents', WEB_AND_CACHE],
    ['a List', stringify({ kind: 'List', items: inOrder(WEB_AND_CACHE) })],
    ['a List in JSON', JSON.stringify({ kind: 'List', items: inOrder(WEB_AND_CACHE) })],
  ])('come before their workload, in %s', (_what, text) => {
    expect(kindsIn(inject(text))).toEqual([...GROUP, ...GROUP]);
  });

  test('but after their Namespace', () => {
    const text = `${deployment('web')}---\n${object('v1', 'Namespace', { name: 'far' })}`;
    const output = inject(text, { config: 'upstreams: { a: { service: a.far } }' });
    expect(kindsIn(output)).toEqual([
      'ConfigMap',
      'Deployment',
      'Namespace',
      'Role',
      'RoleBinding',
    ]);
    expect(remove(output)).toBe(text);
  });

  test('are hooks where their Job is one, and Helm makes them first', () => {
    const timing = {
      'helm.sh/hook': 'pre-install',
      'helm.sh/hook-delete-policy': 'hook-succeeded',
      'argocd.argoproj.io/hook': 'PreSync',
      'argocd.argoproj.io/sync-wave': '-2',
    };
    const annotations = { ...timing, 'helm.sh/hook-weight': '5', owner: 'sales' };
    const job = object(
      'batch/v1',
      'Job',
      { name: 'migrate', annotations },
      { template: { spec: pod } },
    );
    expect(inOrder(inject(job)).map(({ metadata }) => metadata.annotations)).toEqual([
      ...Array(3).fill({ ...timing, 'helm.sh/hook-weight': '4' }),
      annotations,
    ]);
  });

  test('never change the ConfigMap that the running pods have', () => {
    const nameOf = (text) => ofKind('ConfigMap', text)[0].metadata.name;
    const once = inject(deployment('web'));
    expect(nameOf(inject(once, { config: 'log: {}' }))).not.toBe(nameOf(once));
    expect(nameOf(inject(once, { config: null, image: 'other' }))).toBe(nameOf(once));
  });
});
