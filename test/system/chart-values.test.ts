import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { parseConfig } from '../../src/config/load.js';
import { BLOCKS } from '../support/docs.js';
import {
  ALL_VALUES,
  CHART,
  example,
  helm,
  parentChart,
  render,
  valueFlags,
} from './support/charts.js';

const envOf = ({ env = [] }) => Object.fromEntries(env.map(({ name, value }) => [name, value]));
const shop = (values, options?) => render('shop', [example('shop'), values], options);
const VERBS = ['list', 'watch'];
const SLICES = { apiGroups: ['discovery.k8s.io'], resources: ['endpointslices'], verbs: VERBS };
const named = (resource, ...resourceNames) => ({
  apiGroups: [''],
  resources: [resource],
  resourceNames,
  verbs: VERBS,
});

test("the values for Istio make a plain sidecar, and name the Service's port tcp", async () => {
  const { text } = BLOCKS.find(
    ({ place, language }) => place.startsWith('docs/guides/mesh.md') && language === 'yaml',
  );
  const objects = (
    await helm('template', 'shop', CHART, ...valueFlags([example('shop'), parse(text)]))
  )
    .split(/^---$/m)
    .map((each) => parse(each));
  const specOf = (kind) => objects.find((each) => each?.kind === kind).spec;
  expect(specOf('Service').ports[0].name).toBe('tcp');
  expect(specOf('Deployment').template.spec.initContainers).toBeUndefined();
});

test('routes pass through to the inbound entry, with their variables', async () => {
  const routes = [
    {
      maxBody: '1MiB',
      requestHeaders: { set: { 'X-Real-IP': '$remote_addr' } },
      errors: { 503: { body: 'soon' } },
    },
  ];
  const { config } = await shop({ inbound: { routes }, config: { cache: { size: '8MiB' } } });
  expect(config.inbound).toMatchObject([{ listen: ':7143', routes }]);
  expect(parseConfig(config)).toMatchObject({
    inbound: [{ routes: [{ maxBody: 2 ** 20 }] }],
    cache: { size: 2 ** 23 },
  });
});

describe('upstreams', () => {
  test('each has a loopback listener, whose URL the app is given', async () => {
    const { app, config } = await render('shop', ALL_VALUES);
    const urlOf = (name) =>
      `http://${config.listeners.find(({ upstream }) => upstream === name).listen}`;

    expect(envOf(app)).toMatchObject({
      ORDERS_URL: urlOf('orders'),
      STOCK_V2_URL: urlOf('stock.v2'),
      OLD_API: 'http://127.0.0.1:9000',
    });
    expect(config.listeners.filter(({ listen }) => !listen.startsWith('127.0.0.1:'))).toEqual([]);
    expect(config.upstreams.orders).toEqual({
      service: 'shop-orders:80',
      retry: { attempts: 0 },
      load: false,
    });
    // Kubernetes expands $(NAME) only from the variables before it.
    expect(app.env.at(-1).name).toBe('CART_URL');
  });

  test('one keeps its port when another is added, and none shares a port', async () => {
    const before = envOf((await shop({})).app).ORDERS_URL;
    const portOf = (url) => Number(new URL(url).port);
    // These two names have the same hash.
    const upstreams = { aca: { service: 'a' }, bab: { service: 'b' } };
    const after = envOf((await shop({ upstreams })).app);
    const displaced = envOf((await shop({ app: { port: portOf(before) } })).app);

    expect(after.ORDERS_URL).toBe(before);
    expect(portOf(after.BAB_URL)).toBe(portOf(after.ACA_URL) + 1);
    expect(portOf(displaced.ORDERS_URL)).toBe(portOf(before) + 1);
  });

  test("the proxy variables are opt-in, and the app's own variables win", async () => {
    const env = ['ORDERS_URL', 'ORDERS_ADDR'].map((name) => ({ name, value: 'mine' }));
    expect((await shop({ app: { env } })).app.env).toEqual(env);

    const [proxy, exempt] = ['http://127.0.0.1:7140', 'localhost,127.0.0.1,::1,.example.com'];
    expect(envOf((await render('shop', ALL_VALUES)).app)).toMatchObject({
      HTTP_PROXY: proxy,
      http_proxy: proxy,
      NO_PROXY: exempt,
      no_proxy: exempt,
    });
  });
});

describe("Plimsoll's own settings", () => {
  test('pass through, whether or not the chart has heard of them', async () => {
    const upstreams = {
      search: { dns: 'search.example:9200', unheardOf: true },
      local: { servers: ['unix:/run/app.sock'] },
    };
    const routes = [{ match: { prefix: '/' }, split: { search: 90, local: 10 } }];
    const socket = { listen: 'unix:/run/plimsoll.sock', upstream: 'search' };
    const { config, app, all } = await render('shop', {
      upstreams: {
        ...upstreams,
        db: { servers: ['192.0.2.1:5432'], listener: { protocol: 'tcp', port: 5432 } },
      },
      listener: { routes },
      inbound: { app: 'unix:/run/app.sock' },
      config: { listeners: [socket], unheardOf: { depth: 1 } },
    });

    expect(config).toMatchObject({
      upstreams,
      inbound: [{ listen: ':7143', app: 'unix:/run/app.sock' }],
      unheardOf: { depth: 1 },
    });
    expect(config.listeners).toEqual(
      expect.arrayContaining([
        { listen: '127.0.0.1:7140', routes },
        { listen: '127.0.0.1:5432', protocol: 'tcp', upstream: 'db' },
        socket,
      ]),
    );
    expect(envOf(app).DB_URL).toBe('tcp://127.0.0.1:5432');
    expect(all('Role')).toEqual([]);
  });

  test("a balancer's ports follow its listener's protocol", async () => {
    const balancer = (protocol) =>
      render('lb', [
        example('balancer'),
        { listener: { protocol }, networkPolicy: { enabled: true } },
      ]);
    const protocolsOf = ({ one, sidecar }) =>
      [
        one('Service').spec.ports[0],
        sidecar.ports[1],
        one('NetworkPolicy').spec.ingress[0].ports[0],
      ].map(({ protocol = 'TCP' }) => protocol);
    const [tcp, udp] = await Promise.all(['tcp', 'udp'].map(balancer));

    expect(protocolsOf(tcp)).toEqual(['TCP', 'TCP', 'TCP']);
    expect(tcp.one('Service').spec.ports[0].name).toBe('tcp');
    expect(tcp.one('Pod').spec.containers[0].args).toContain('tcp://lb:80');
    expect(protocolsOf(udp)).toEqual(['UDP', 'UDP', 'UDP']);
    expect(udp.one('Pod')).toBeUndefined();
  });
});

describe('permissions', () => {
  test('with nothing to watch there is no Role and no token', async () => {
    const { all, pod } = await render('shop', { upstreams: { a: { servers: ['192.0.2.1:80'] } } });

    expect([...all('Role'), ...all('RoleBinding')]).toEqual([]);
    expect(pod.automountServiceAccountToken).toBe(false);
  });

  test('each watched namespace has a Role, which reads a Service only for its port number', async () => {
    const { all } = await render('shop', [ALL_VALUES, { httpProxy: { enabled: false } }], {
      flags: ['--namespace', 'sales'],
    });

    expect(
      all('Role').map(({ metadata, rules }) => [metadata.namespace, metadata.name, rules]),
    ).toEqual([
      ['depot', 'front-plimsoll.sales', [SLICES]],
      ['sales', 'front-plimsoll', [SLICES, named('services', 'shop-orders')]],
    ]);
    expect(all('RoleBinding')).toMatchObject(
      all('Role').map(({ metadata: { name, namespace } }) => ({
        metadata: { namespace },
        roleRef: { name },
        subjects: [{ name: 'storefront', namespace: 'sales' }],
      })),
    );
  });

  test.each([
    'orders',
    'orders:http',
    'http://orders/',
    'http://orders.shop:80',
    'orders.shop:080/',
    'orders.shop.svc:grpc',
    'http://orders.shop.svc.cluster.local.:80/',
    '123.no:8',
  ])('the Role for %s is for the Service that the sidecar follows', async (service) => {
    const upstreams = { orders: { service } };
    const {
      name,
      namespace = 'sales',
      port,
    } = parseConfig({ upstreams }).upstreams.get('orders').service;
    const { one } = await shop({ upstreams }, { flags: ['--namespace', 'sales'] });
    expect(one('Role')).toMatchObject({
      metadata: { namespace },
      rules: [SLICES, ...(typeof port === 'number' ? [named('services', name)] : [])],
    });
  });

  test('the older API needs only the Endpoints that are named', async () => {
    const { one } = await shop({ config: { kubernetes: { api: 'endpoints' } } });
    expect(one('Role').rules).toEqual([named('endpoints', 'orders')]);
  });
});

describe('the pod', () => {
  test('one value takes Plimsoll from in front of the app', async () => {
    const { config, one } = await shop({ inbound: { enabled: false } });

    expect(config.inbound).toBeUndefined();
    expect(one('Service').spec.ports[0].targetPort).toBe(8080);
    expect(one('Pod').spec.containers[0].args).toContain('tcp://shop:80');
  });

  test('with no port it has no Service, no check and no pause', async () => {
    const { config, app, one } = await render('worker', {
      app: { port: 0, image: { repository: 'worker' } },
    });
    expect(
      [one('Service'), config.inbound, config.readiness, app.lifecycle].filter(Boolean),
    ).toEqual([]);
  });

  test("the cpu source alone shares the process namespace, and is told the app's limit", async () => {
    const { pod, config } = await render('shop', ALL_VALUES);

    expect(pod.shareProcessNamespace).toBe(true);
    expect(config.report).toEqual({ source: 'cpu', cpuLimit: '500m' });
    expect((await shop({})).pod).not.toHaveProperty('shareProcessNamespace');
  });

  test('it rolls when the configuration changes, and not when the replicas do', async () => {
    const annotations = async (values) =>
      (await shop(values)).one('Deployment').spec.template.metadata.annotations;
    const before = await annotations({});

    expect(await annotations({ replicaCount: 5 })).toEqual(before);
    expect(await annotations({ config: { log: { access: true } } })).not.toEqual(before);
  });

  test('it carries its configuration, unless that is too large or its chart gives it no annotations', async () => {
    const sourceOf = ({ pod }) => Object.keys(pod.volumes[0]).find((key) => key !== 'name');
    const chart = await parentChart();
    for (const manifest of [await shop({}), await render('shop', {}, { chart })]) {
      const { annotations } = manifest.one('Deployment').spec.template.metadata;
      expect(parse(annotations['plimsoll/config'])).toEqual(manifest.config);
      expect(sourceOf(manifest)).toBe('downwardAPI');
    }

    const file = join(chart, 'templates/deployment.yaml');
    writeFileSync(file, readFileSync(file, 'utf8').replace(/.*podAnnotations.*\n/, ''));
    expect(sourceOf(await render('shop', {}, { chart }))).toBe('configMap');
    expect(sourceOf(await shop({ config: { note: 'x'.repeat(300_000) } }))).toBe('configMap');
  });

  test('one value lets the configuration change under the running pods', async () => {
    const [before, after] = await Promise.all(
      [[], ['/healthz']].map((checks) =>
        shop({ rollOnConfigChange: false, readiness: { checks } }),
      ),
    );

    expect(after.config).not.toEqual(before.config);
    expect(after.one('Deployment')).toEqual(before.one('Deployment'));
    // A file that is mounted by subPath would never change.
    expect(after.sidecar.volumeMounts).toEqual([
      { name: 'plimsoll-config', mountPath: '/etc/plimsoll', readOnly: true },
    ]);
  });

  test('the sidecar is told its node and its zone', async () => {
    const { sidecar } = await shop({});
    const fieldOf = (variable) =>
      sidecar.env.find(({ name }) => name === variable).valueFrom.fieldRef.fieldPath;

    expect(fieldOf('PLIMSOLL_KUBERNETES_NODE')).toBe('spec.nodeName');
    expect(fieldOf('PLIMSOLL_KUBERNETES_ZONE')).toBe(
      "metadata.labels['topology.kubernetes.io/zone']",
    );
  });

  test("a zone among the values takes the place of the pod's label", async () => {
    const { sidecar } = await shop({ config: { kubernetes: { zone: 'north' } } });
    expect(sidecar.env).toContainEqual({ name: 'PLIMSOLL_KUBERNETES_ZONE', value: 'north' });
  });

  test('a cluster that has no sleep hook runs the command', async () => {
    const { app } = await shop({}, { flags: ['--kube-version', '1.29.4-eks-1'] });
    expect(app.lifecycle).toEqual({ preStop: { exec: { command: ['sleep', '5'] } } });
  });

  test("the user's values reach it as they were written", async () => {
    const { app, sidecar, config, one } = await render('shop', ALL_VALUES);

    expect(app.image).toBe('registry.example/shop:20260102');
    expect(app.lifecycle).toEqual({ preStop: { exec: { command: ['shop', 'leave'] } } });
    expect(app.volumeMounts).toEqual([{ name: 'scratch', mountPath: '/tmp' }]);
    expect(sidecar.image).toMatch(/^registry.example\/plimsoll@sha256:0+$/);
    expect(sidecar.env.at(-1).valueFrom).toEqual({ secretKeyRef: { name: 'db', key: 'url' } });
    expect(config.inbound.map(({ app }) => app)).toEqual(['127.0.0.1:3000', '127.0.0.1:9090']);
    expect(config.shutdown).toEqual({ timeout: '10s' });
    expect(one('Deployment').spec).not.toHaveProperty('replicas');
  });
});

describe('around the pod', () => {
  test('every selector finds the pods, and not that of helm test', async () => {
    const { one } = await render('shop', ALL_VALUES);
    const selectors = [
      one('Service').spec.selector,
      one('NetworkPolicy').spec.podSelector.matchLabels,
      ...['Deployment', 'PodDisruptionBudget', 'PodMonitor'].map(
        (kind) => one(kind).spec.selector.matchLabels,
      ),
    ];

    for (const selector of selectors) {
      expect(one('Deployment').spec.template.metadata.labels).toMatchObject(selector);
      expect(one('Pod').metadata.labels).not.toMatchObject(selector);
    }
  });

  test('the PodMonitor scrapes the probes port, and the NetworkPolicy keeps the app behind Plimsoll', async () => {
    const { one, sidecar } = await render('shop', ALL_VALUES);
    const { name } = sidecar.ports.find(({ containerPort }) => containerPort === 7141);
    const { ingress, policyTypes } = one('NetworkPolicy').spec;

    expect(one('PodMonitor').spec.podMetricsEndpoints).toEqual([
      { port: name, path: '/metrics', interval: '15s' },
    ]);
    expect(ingress.map(({ ports }) => ports[0].port)).toEqual([7143, 7141, 7144]);
    expect(ingress[0].from).toContainEqual({
      podSelector: { matchLabels: one('Pod').metadata.labels },
    });
    expect(policyTypes).toEqual(['Ingress', 'Egress']);
  });

  test.each([
    [{}, { type: 'AverageValue', averageValue: '600m' }],
    [{ targetCPUUtilizationPercentage: 80 }, { type: 'Utilization', averageUtilization: 80 }],
  ])('an autoscaler with %j takes the place of replicaCount', async (settings, target) => {
    const { one } = await shop({ autoscaling: { enabled: true, ...settings } });
    expect(one('Deployment').spec).not.toHaveProperty('replicas');
    expect(one('HorizontalPodAutoscaler').spec).toMatchObject({
      scaleTargetRef: { kind: 'Deployment', name: 'shop' },
      metrics: [{ resource: { name: 'cpu', target } }],
    });
  });

  test.each([
    ['1.34', 'v1beta1'],
    ['1.36', 'v1'],
  ])(
    'on Kubernetes %s the injector is a policy of %s, with Roles and no pod',
    async (version, api) => {
      const permissions = [{ namespace: 'shop', serviceAccount: 'web', services: ['orders'] }];
      const values = { mode: 'injector', injector: { permissions } };
      const { objects, one } = await render('a', values, { flags: ['--kube-version', version] });
      expect(
        objects
          .map(({ kind }) => kind)
          .sort()
          .join(' '),
      ).toBe('MutatingAdmissionPolicy MutatingAdmissionPolicyBinding Role RoleBinding');
      expect(one('MutatingAdmissionPolicy').apiVersion).toBe(`admissionregistration.k8s.io/${api}`);
      expect(one('RoleBinding').subjects).toMatchObject([{ name: 'web', namespace: 'shop' }]);
    },
  );

  test("in a parent chart it adds no object unasked, and takes none of the parent's names", async () => {
    const { objects } = await render('shop', {}, { chart: await parentChart() });

    expect(objects.map(({ kind, metadata }) => `${kind}/${metadata.name}`).sort()).toEqual([
      'ConfigMap/shop-plimsoll',
      'Deployment/shop',
      'Role/shop-plimsoll',
      'RoleBinding/shop-plimsoll',
      'Service/shop',
      'ServiceAccount/shop',
    ]);
  });

  test("the notes give the app's variables, and warn of what was left at its default", async () => {
    const notes = async (values) =>
      (await helm('install', 'shop', CHART, '--dry-run=client', ...valueFlags(values))).split(
        'NOTES:',
      )[1];

    expect(await notes({})).toMatch(/placeholder.*set image.repository/s);
    expect(await notes(ALL_VALUES)).toContain('OLD_API=http://127.0.0.1:9000');
    expect(await notes(ALL_VALUES)).not.toMatch(/placeholder|set image.repository/);
  });
});

test.each(
  [
    [{ replicas: 3 }, "'replicas' not allowed"],
    [{ app: { readinessProbe: {} } }, "'readinessProbe' not allowed"],
    [{ app: { port: 7141 } }, '/app/port'],
    [{ config: { upstreams: {} } }, '/config/upstreams'],
    [{ mode: 'daemon' }, '/mode'],
    [{ upstreams: { a: { service: 'a', listener: { port: 8080 } } } }, '8080 is taken by the app'],
    [{ mode: 'balancer' }, 'a balancer needs one entry in upstreams'],
    [
      { mode: 'balancer', upstreams: { a: { service: 'a', listener: { port: 9000 } } } },
      'is for a sidecar',
    ],
    [
      { upstreams: { 'a-b': { service: 'a' }, 'a.b': { service: 'b' } } },
      'set upstreams.a.b.listener.env',
    ],
    [{ upstreams: { a: { service: '${SERVICE}' } } }, 'its Role cannot be derived'],
    [{ httpProxy: { enabled: true } }, 'needs an entry in upstreams'],
    [{ autoscaling: { enabled: true, minReplicas: 11 } }, 'is above autoscaling.maxReplicas'],
    [{ mode: 'injector', readiness: { checks: ['/'] } }, 'in its annotation plimsoll/config'],
    [{ mode: 'injector' }, 'the injector needs Kubernetes 1.34', ['--kube-version', '1.33']],
    [{ upstreams: { a: { service: 'a.example.com' } } }, 'is no Service'],
    [{ drainSeconds: 30 }, 'must exceed drainSeconds'],
    [{}, 'set nativeSidecar: false', ['--kube-version', '1.28']],
  ].map(([values, message, flags = []]) => ({ values, message, flags })),
)('it refuses $values with "$message"', async ({ values, message, flags }) => {
  await expect(render('shop', values, { flags })).rejects.toThrow(message);
});
