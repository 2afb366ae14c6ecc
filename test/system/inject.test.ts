import { stringify } from 'yaml';
import { DEPLOYMENT, objectsIn, ofKind, podOf, sidecarOf } from '../inject/support.js';
import { plimsoll } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { noCluster, render } from './support/charts.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';
import { validateObjects } from './support/schemas.js';

const upstreams = { orders: { service: 'orders' }, search: { service: 'search.far:80' } };
const inbound = [{ listen: ':7143', app: '127.0.0.1:8080' }];

async function inject(text, config) {
  const files = [tempFile('in.yaml', text), '--config', tempFile('c.yaml', stringify(config))];
  const { code, stdout, stderr } = await plimsoll(['inject', ...files]).exited;
  if (code !== 0) throw new Error(stderr);
  return stdout;
}

test('every kind of workload, and all that comes with it, passes the strict schemas', async () => {
  const [{ spec }] = objectsIn(DEPLOYMENT);
  const { template } = spec;
  const text = [
    ['apps/v1', 'Deployment', spec],
    ['apps/v1', 'StatefulSet', { ...spec, serviceName: 'web' }],
    ['apps/v1', 'DaemonSet', spec],
    ['batch/v1', 'Job', { template }],
    ['batch/v1', 'CronJob', { schedule: '@daily', jobTemplate: { spec: { template } } }],
    ['v1', 'Pod', template.spec],
  ]
    .map(([apiVersion, kind, spec]) =>
      stringify({ apiVersion, kind, metadata: { name: 'web' }, spec }),
    )
    .join('---\n');
  const output = await inject(text, { upstreams, inbound, log: { level: '${LEVEL}' } });

  // Each workload has a ConfigMap, and a Role and a RoleBinding in two namespaces.
  const objects = objectsIn(output);
  expect(objects).toHaveLength(6 * 6);
  await validateObjects(objects);
});

test("the container and the Roles are the chart's", async () => {
  const { text: chart } = await render('web', { upstreams }, { flags: ['--namespace', 'shop'] });
  const injected = await inject(DEPLOYMENT, { upstreams, inbound });

  const [[theirs], [ours]] = [chart, injected].map((text) => ofKind('Deployment', text));
  const { env, ...container } = sidecarOf(theirs);
  // Kubernetes gives an image with a tag this policy anyway.
  expect({ imagePullPolicy: 'IfNotPresent', ...sidecarOf(ours) }).toEqual({
    ...container,
    env: [...env, { name: 'PLIMSOLL_INJECTED_CONFIG', value: expect.any(String) }],
  });
  expect(podOf(theirs).volumes.map(({ name }) => name)).toContain(podOf(ours).volumes[0].name);

  const rulesIn = (text) =>
    Object.fromEntries(
      ofKind('Role', text).map(({ metadata, rules }) => [metadata.namespace, rules]),
    );
  expect(rulesIn(injected)).toEqual(rulesIn(chart));
});

test.each([
  ['YAML with a byte-order mark and CRLF', `\ufeff${DEPLOYMENT.replaceAll('\n', '\r\n')}`],
  ['a JSON object', JSON.stringify(objectsIn(DEPLOYMENT)[0], null, '\t')],
  ['a JSON List', JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objectsIn(DEPLOYMENT) })],
])('kubectl reads all that is made of %s', async (_what, text) => {
  const file = tempFile('out.yaml', await inject(text, { upstreams }));
  const args = ['label', '--local', '--filename', file, 'a=b', '--output', 'name'];
  const names = await run(program('kubectl'), args, noCluster());
  expect(names.match(/^\w+/gm).join(' ')).toBe(
    'configmap role rolebinding role rolebinding deployment',
  );
});
