import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse, stringify } from 'yaml';
import manifest from '../../package.json';
import { parseDocument } from '../../src/config/document.js';
import { withValue } from '../../src/config/with-value.js';
import { parseConfig } from '../../src/config/load.js';
import { settingsOf } from '../../src/inject/settings.js';
import { at } from '../../src/inject/yaml/data.js';
import { pathsIn } from '../config/support.js';
import { CONFIGURATIONS } from '../support/docs.js';
import { CONFIG, DEPLOYMENT, inject, objectsIn, ofKind, outcomeOf } from './support.js';
import { podOf, remove, sidecarOf } from './support.js';

const NAME = 'web-deployment-plimsoll';
const template = { spec: { containers: [{ name: 'app' }] } };
const object = (apiVersion, kind, spec, metadata = { name: 'web' }) =>
  stringify({ apiVersion, kind, metadata, spec });
const withPod = (lines) => `${DEPLOYMENT}      ${lines}\n`;

describe('the sidecar', () => {
  test.each([
    ['apps/v1', 'Deployment', { template }],
    ['apps/v1', 'StatefulSet', { template }],
    ['apps/v1', 'DaemonSet', { template }],
    ['argoproj.io/v1alpha1', 'Rollout', { template }],
    ['batch/v1', 'Job', { template }],
    ['batch/v1', 'CronJob', { jobTemplate: { spec: { template } } }],
    ['v1', 'Pod', template.spec],
  ])('is native in %s %s, and reads its ConfigMap', (apiVersion, kind, spec) => {
    const [workload, configMap] = objectsIn(inject(object(apiVersion, kind, spec)));
    const { env, volumeMounts, ...sidecar } = sidecarOf(workload);
    const [{ name, mountPath }] = volumeMounts;
    expect(sidecar).toMatchObject({
      restartPolicy: 'Always',
      image: `plimsoll:${manifest.version}`,
    });
    expect(podOf(workload).volumes).toEqual([
      { name, configMap: { name: configMap.metadata.name } },
    ]);
    expect(env).toContainEqual({ name: 'PLIMSOLL_CONFIG', value: `${mountPath}/plimsoll.yaml` });
    expect(configMap.data).toEqual({ 'plimsoll.yaml': CONFIG });
  });

  test('goes into the items of a typed list, which name no kind', () => {
    const list = stringify({
      apiVersion: 'apps/v1',
      kind: 'DeploymentList',
      items: [{ metadata: { name: 'web' }, spec: { template } }],
    });
    expect(sidecarOf(objectsIn(inject(list))[0].items[0])).toBeDefined();
  });

  test('is probed on the configured port, for longer than a round of checks may take', () => {
    const config = 'probes: { listen: ":9000" }\nreadiness: { timeout: 2s }';
    expect(sidecarOf(objectsIn(inject(DEPLOYMENT, { config }))[0])).toMatchObject({
      startupProbe: { httpGet: { path: '/startupz', port: 9000 } },
      livenessProbe: { httpGet: { path: '/livez', port: 9000 } },
      readinessProbe: { httpGet: { path: '/readyz', port: 9000 }, timeoutSeconds: 3 },
    });
  });

  test('has a valid configuration and no RBAC with no --config', () => {
    const { text, notes } = outcomeOf(DEPLOYMENT, { config: null });
    const [, configMap, ...rest] = objectsIn(text);
    expect(parseConfig(parse(configMap.data['plimsoll.yaml'])).upstreams.size).toBe(0);
    expect(rest).toEqual([]);
    expect(notes).toEqual([
      expect.stringContaining('--image'),
      expect.stringContaining('--config'),
    ]);
  });

  test.each([
    [
      'a custom resource called Job',
      object('batch.example/v1', 'Job', { template }),
      'Job web: left',
    ],
    ['a mistyped kind', object('apps/v1', 'deployment', { template }), 'deployment web: left'],
    ['a file with no workload', object('v1', 'Service', {}), 'found no Deployment'],
    ["the chart's sidecar", withPod('initContainers: [{ name: plimsoll }]'), 'left as it is'],
  ])('leaves %s alone, and says so', (_what, text, note) => {
    expect(outcomeOf(text)).toEqual({
      text,
      count: 0,
      notes: expect.arrayContaining([expect.stringContaining(note)]),
    });
    expect(remove(text)).toBe(text);
  });

  test('has objects of its own where workloads share a name, however long', () => {
    const name = 'n'.repeat(250);
    const text = [
      object('apps/v1', 'Deployment', { template }, { name }),
      object('v1', 'Pod', template.spec, { name }),
      object('batch/v1', 'Job', { template }, { generateName: 'job-' }),
      object('batch/v1', 'Job', { template }, { generateName: 'job-' }),
    ].join('---\n');
    const names = ofKind('ConfigMap', inject(text)).map(({ metadata }) => metadata.name);
    expect(new Set(names).size).toBe(4);
    expect(names.filter((each) => !/^[a-z0-9-]{1,253}$/.test(each))).toEqual([]);
  });
});

describe('RBAC', () => {
  const verbs = ['list', 'watch'];
  const slices = { apiGroups: ['discovery.k8s.io'], resources: ['endpointslices'], verbs };
  const core = (resource, resourceNames) => ({
    apiGroups: [''],
    resources: [resource],
    resourceNames,
    verbs,
  });

  test.each([
    ['upstreams: { a: { servers: [a:1] }, b: { dns: b.example:80 } }', []],
    ['upstreams: { a: { service: a }, b: { service: b.shop:http } }', [['shop', [slices]]]],
    [
      'upstreams: { a: { service: a }, b: { service: b.far:80 }, c: { service: c.far } }',
      [
        ['shop', [slices]],
        ['far', [slices, core('services', ['b'])]],
      ],
    ],
    [
      'kubernetes: { api: endpoints }\nupstreams: { a: { service: a } }',
      [['shop', [core('endpoints', ['a'])]]],
    ],
  ])("is the least that this needs, for the pod's own account: %s", (config, expected) => {
    const text = inject(DEPLOYMENT, { config });
    const roles = ofKind('Role', text);
    expect(roles.map(({ metadata, rules }) => [metadata.namespace, rules])).toEqual(expected);
    expect(ofKind('RoleBinding', text)).toMatchObject(
      roles.map(({ metadata }) => ({
        metadata,
        roleRef: { kind: 'Role', name: metadata.name },
        subjects: [{ kind: 'ServiceAccount', name: 'web', namespace: 'shop' }],
      })),
    );
  });

  test('leaves the namespace to kubectl where it can, and says what it assumed where not', () => {
    const config = 'upstreams: { a: { service: a }, b: { service: b.far } }';
    const { text, notes } = outcomeOf(object('v1', 'Pod', template.spec), { config });
    const [home, away] = ofKind('RoleBinding', text);
    expect(home.metadata).not.toHaveProperty('namespace');
    expect(home.subjects).toEqual([{ kind: 'ServiceAccount', name: 'default' }]);
    expect(away.subjects[0].namespace).toBe('default');
    expect(notes).toContainEqual(expect.stringContaining('set metadata.namespace'));
  });
});

describe('variables and files', () => {
  const config = `upstreams:
  a: { service: 'a.\${NS:-far}', tls: { ca: /certs/ca.crt } }
readiness:
  checks: [{ type: postgres, url: '\${DATABASE_URL}' }] # not \${THIS}
`;

  test('stay as written, come from a Secret, and are named to the user', () => {
    const { text, notes } = outcomeOf(DEPLOYMENT, { config, image: 'i' });
    const [workload, configMap, role] = objectsIn(text);
    expect(configMap.data['plimsoll.yaml']).toBe(config);
    expect(role.metadata.namespace).toBe('far');
    expect(sidecarOf(workload).envFrom).toEqual([{ secretRef: { name: NAME, optional: true } }]);
    expect(notes).toEqual([
      expect.stringContaining(`needs NS (optional), DATABASE_URL from the Secret ${NAME}`),
      expect.stringContaining('the files of upstreams.a.tls.ca'),
    ]);
  });

  test.each([
    'kubernetes: { zone: "${ZONE}" }',
    'admin: { listen: "${ADMIN}" }',
    'listeners: [{ listen: "${LISTEN}", protocol: "${PROTOCOL}", upstream: "${NAME}" }]',
    'readiness: { target: "${APP}", checks: [/, "${CHECK}"] }',
  ])('need no value where the pod does not depend on it: %s', (more) => {
    const text = inject(DEPLOYMENT, {
      config: `upstreams: { a: { service: a, load: "\${L}" } }\n${more}`,
    });
    expect(ofKind('Role', text)).toHaveLength(1);
  });

  test('may stand for any value of the examples, unless the pod depends on it', () => {
    const refusals = new Set();
    for (const example of CONFIGURATIONS.map(({ text }) => parse(text, { merge: true }))) {
      for (const path of pathsIn(example).filter((it) => typeof at(example, ...it) !== 'object')) {
        if (path.at(-1) === 'type') continue;
        const text = JSON.stringify(withValue(example, path, '${UNSET}'));
        try {
          settingsOf('c.yaml', parseDocument('c.yaml', text));
        } catch (error) {
          refusals.add(error.message.replace(/^c\.yaml:1: \S+ /, ''));
        }
      }
    }
    expect([...refusals]).toEqual([expect.stringMatching(/^inject needs this value/)]);
  });

  test.each([
    [`${config}shutdown: { delay: 5 }`, /^c.yaml:5: shutdown.delay: expected a duration[^\n]*$/],
    ['upstreams:\n  a: { service: "${WHICH}" }', 'c.yaml:2: upstreams.a.service: inject needs'],
    [`${config}shutdown: { delay: 1m }`, /^c.yaml:5: shutdown.delay: must be shorter[^\n]*$/],
    ['log: {}\nlog: {}', 'c.yaml:2: log: the key is repeated'],
    ['probes: { listen: "127.0.0.1:7141" }', 'c.yaml:1: probes.listen: the kubelet needs'],
  ])('do not hide a mistake: %s', (mistaken, message) => {
    expect(() => inject(DEPLOYMENT, { config: mistaken })).toThrow(message);
  });
});

describe('injecting again', () => {
  const once = inject(DEPLOYMENT, { image: 'one:1' });

  test('with another image changes that line alone', () => {
    expect(inject(once, { config: null, image: 'two:2' })).toBe(once.replace('one:1', 'two:2'));
  });

  test('with another configuration rolls the pods, keeps the image and drops what is unneeded', () => {
    const config = 'log: { level: debug }\n';
    const again = inject(once, { config });
    expect(again).toBe(inject(DEPLOYMENT, { config, image: 'one:1' }));
    expect(podOf(objectsIn(again)[0])).not.toEqual(podOf(objectsIn(once)[0]));
  });

  test('follows an edit to the ConfigMap, and a new name', () => {
    const edit = (text) =>
      text.replace('service: orders', 'service: a.far').replace('web #', 'w #');
    expect(inject(edit(once), { config: null })).toBe(
      inject(edit(DEPLOYMENT), { config: edit(CONFIG), image: 'one:1' }),
    );
  });

  test("keeps the user's additions to the container, as they were written", () => {
    const added = `          envFrom: [{ secretRef: { name: 'mine' } }] # ours
          env:
            - { name: TOKEN, valueFrom: { secretKeyRef: { name: db, key: token } } }
`;
    const edited = once.replace('          env:\n', added).replace('512Mi', '1Gi');
    const again = outcomeOf(edited, { config: 'log: { level: "${TOKEN}" }' });
    expect(again.text).toContain(added.slice(added.indexOf('# ours')));
    expect(sidecarOf(objectsIn(again.text)[0])).toMatchObject({
      envFrom: [{ secretRef: { name: NAME } }, { secretRef: { name: 'mine' } }],
      resources: { limits: { memory: '1Gi' } },
    });
    expect(again.notes).toEqual([]);
    expect(remove(again.text)).toBe(DEPLOYMENT);
  });

  test('works, as --remove does, after another tool has sorted and rewritten the file', () => {
    const sorted = objectsIn(once)
      .reverse()
      .map((each) => stringify(each, { sortMapEntries: true, indentSeq: false }))
      .join('---\n');
    expect(objectsIn(inject(sorted, { config: null }))).toEqual(objectsIn(once));
    expect(objectsIn(remove(sorted))).toEqual(objectsIn(DEPLOYMENT));
  });

  test('updates, and removes, what the first release wrote', () => {
    const stored = readFileSync(join(__dirname, 'stored/version-1.yaml'), 'utf8');
    const [{ data }] = ofKind('ConfigMap', stored);
    const original = withPod('volumes: []');
    expect(remove(stored)).toBe(original);
    const fresh = inject(original, { config: data['plimsoll.yaml'], image: 'one:1' });
    // A container keeps the resources that it has.
    expect(inject(stored, { config: null })).toBe(fresh.replace('memory: 64Mi', 'memory: 128Mi'));
  });

  test('never swaps a configuration that it cannot see for an empty one', () => {
    const alone = once.split('---\n').at(-1);
    expect(() => inject(alone, { config: null })).toThrow('not in the input; give --config');
  });
});

test.each([
  [withPod('volumes: none'), ':19: Deployment web: spec.template.spec.volumes must be a list'],
  [object('apps/v1', 'Deployment', {}), ':5: Deployment web: spec.template.spec.containers is'],
  [object('v1', 'Pod', template.spec, {}), ':3: Pod: metadata.name is missing'],
  [DEPLOYMENT.replace('8080', '7141'), ':15: Deployment web: the app has port 7141'],
  [
    `${DEPLOYMENT}---\n${object('v1', 'Role', undefined, { name: NAME, namespace: 'shop' })}`,
    `:20: Role ${NAME}: inject needs this name`,
  ],
])('refuses what it cannot make work: %#', (text, message) => {
  expect(() => inject(text)).toThrow(`in.yaml${message}`);
});

test("a listener may have the app's port number only for another transport", () => {
  const config = (protocol) =>
    `${CONFIG}listeners: [{ listen: 127.0.0.1:8080, protocol: ${protocol} }]`;
  expect(() => inject(DEPLOYMENT, { config: config('tcp') })).toThrow(
    'the app has port 8080; give the sidecar another in listeners[0].listen',
  );
  expect(ofKind('ConfigMap', inject(DEPLOYMENT, { config: config('udp') }))).toHaveLength(1);
});
