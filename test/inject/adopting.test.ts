import { parse, stringify } from 'yaml';
import { inject, objectsIn, ofKind, outcomeOf, podOf, remove, sidecarOf } from './support.js';

const AUTO = { config: null, auto: true, image: 'i' };
const HTTP = { name: 'http', containerPort: 8080 };

function workload(name, app = {}, pod = {}, kind = 'Deployment') {
  const containers = [{ name: 'app', image: name, ...app }];
  const template = { metadata: { labels: { app: name } }, spec: { ...pod, containers } };
  return { apiVersion: 'apps/v1', kind, metadata: { name, namespace: 'shop' }, spec: { template } };
}

function service(name, ports = [{ port: 80, targetPort: 'http' }], spec = {}) {
  const all = { selector: { app: name }, ports, ...spec };
  return { apiVersion: 'v1', kind: 'Service', metadata: { name, namespace: 'shop' }, spec: all };
}

const other = (kind, name, rest) => ({ kind, metadata: { name, namespace: 'shop' }, ...rest });
const env = (values) => ({ env: Object.entries(values).map(([name, value]) => ({ name, value })) });
const textOf = (objects) =>
  objects.map((each) => stringify(each, { aliasDuplicateObjects: false })).join('---\n');

const ORDERS = [workload('orders', { ports: [HTTP] }), service('orders')];
const ON_8080 = [ORDERS[0], service('orders', [{ port: 8080, targetPort: 'http' }])];
const CALLER = workload('web', env({ ORDERS_URL: 'http://orders/' }));

function viewOf({ text, notes, table }) {
  const named = (kind, name) => ofKind(kind, text).find((each) => each.metadata.name === name);
  const objectOf = (name) =>
    objectsIn(text).find((each) => each.metadata.name === name && each.kind !== 'Service');
  const pod = (name) => podOf(objectOf(name));
  return {
    text,
    notes: notes.join('\n'),
    table: table?.join('\n'),
    pod,
    app: (name) => pod(name).containers[0],
    targets: (name) => named('Service', name).spec.ports.map(({ targetPort }) => targetPort),
    config(name) {
      const volume = pod(name).volumes?.find((each) => each.name === 'plimsoll-config');
      return volume && parse(named('ConfigMap', volume.configMap.name).data['plimsoll.yaml']);
    },
  };
}

/** Whatever the input, a second run changes nothing, and removing gives it back. */
function adopt(objects, choices = {}) {
  const input = typeof objects === 'string' ? objects : textOf(objects);
  const view = viewOf(outcomeOf(input, { ...AUTO, ...choices }));
  expect(inject(view.text, { config: null, auto: true, only: choices.only })).toBe(view.text);
  expect(remove(view.text)).toBe(input);
  return view;
}

describe('inbound', () => {
  const portOf = (servicePort, app = {}, more = []) => [
    workload('orders', app),
    service('orders', [{ port: 9000, ...servicePort }]),
    ...more,
  ];
  const calledBy = (url) => [workload('web', env({ URL: url }))];

  test.each([
    ['appProtocol', portOf({ appProtocol: 'http', name: 'tcp' })],
    ["the Service port's name", portOf({ name: 'grpc-api' })],
    ["the container port's name", portOf({}, { ports: [{ name: 'http', containerPort: 9000 }] })],
    ['an HTTP probe', portOf({}, { livenessProbe: { httpGet: { port: 9000 } } })],
    ['a gRPC probe', portOf({}, { startupProbe: { grpc: { port: 9000 } } })],
    ["a caller's URL", portOf({}, {}, calledBy('http://orders:9000'))],
  ])('%s makes a port known', (_how, objects) => {
    expect(adopt(objects).config('orders').inbound).toEqual([
      { listen: ':7143', app: '127.0.0.1:9000' },
    ]);
  });

  test.each([
    [
      'nothing is known',
      portOf({ name: 'web' }, { readinessProbe: { tcpSocket: { port: 9000 } } }),
    ],
    ['appProtocol says otherwise', portOf({ name: 'http', appProtocol: 'tcp' })],
    ['a caller uses TLS', portOf({ name: 'http' }, {}, calledBy('https://orders:9000'))],
    ['a caller uses SQL', portOf({ name: 'grpc' }, {}, calledBy('postgres://u@orders:9000/db'))],
    [
      'a probe uses TLS',
      portOf({ name: 'http' }, { livenessProbe: { httpGet: { port: 9000, scheme: 'HTTPS' } } }),
    ],
    [
      'another Service port to it is https',
      [
        ORDERS[0],
        service(
          'orders',
          ['http', 'https'].map((name, i) => ({ name, port: 80 + i, targetPort: 8080 })),
        ),
      ],
    ],
    [
      'it is the page of metrics of a Redis',
      [
        workload('orders'),
        service('orders', [
          { name: 'a', port: 6379 },
          { name: 'http-metrics', port: 9121 },
        ]),
      ],
    ],
    [
      'its only Service is headless',
      [ORDERS[0], service('orders', undefined, { clusterIP: 'None' })],
    ],
    [
      'the pod is on the network of its node',
      [workload('orders', { ports: [HTTP] }, { hostNetwork: true }), ORDERS[1]],
    ],
    [
      'its Service keeps the address',
      [ORDERS[0], service('orders', undefined, { externalTrafficPolicy: 'Local' })],
    ],
    [
      "the app listens on its pod's address",
      portOf(
        { name: 'http' },
        {
          args: ['--listen=$(IP):9000'],
          env: [{ name: 'IP', valueFrom: { fieldRef: { fieldPath: 'status.podIP' } } }],
        },
      ),
    ],
    [
      'an Ingress sends it TLS',
      portOf({ name: 'http' }, {}, [
        {
          kind: 'Ingress',
          metadata: { namespace: 'shop', annotations: { 'x.example/backend-protocol': 'HTTPS' } },
          spec: { defaultBackend: { service: { name: 'orders', port: { number: 9000 } } } },
        },
      ]),
    ],
    [
      'a load balancer sends it a PROXY header',
      [
        ORDERS[0],
        {
          ...service('orders', [{ port: 8080 }]),
          metadata: {
            name: 'orders',
            namespace: 'shop',
            annotations: { 'x.example/proxy-protocol': '*' },
          },
        },
      ],
    ],
  ])('a workload is left alone where %s', (_why, objects) => {
    expect(adopt(objects).text).toBe(textOf(objects));
  });

  test("the port's name goes to the sidecar, and the probes and hooks still reach the app", () => {
    const ask = { httpGet: { path: '/up', port: 'http' } };
    const app = { ports: [HTTP], livenessProbe: ask, lifecycle: { preStop: ask } };
    const view = adopt([workload('orders', app), ORDERS[1]]);
    expect(view.app('orders')).toMatchObject({
      ports: [
        { name: 'app-http', containerPort: 8080 },
        { name: 'http', containerPort: 7143 },
      ],
      livenessProbe: { httpGet: { port: 'app-http' } },
      lifecycle: { preStop: { httpGet: { port: 'app-http' } } },
    });
    expect(view.targets('orders')).toEqual(['http']);
    expect(view.notes).toContain('one apply is enough');
  });

  test('a Service with a number moves at once to the name that the old pods have too', () => {
    const view = adopt([ORDERS[0], service('orders', [{ port: 80, targetPort: 8080 }])]);
    expect(view.targets('orders')).toEqual(['http']);
    expect(view.notes).toContain('one apply is enough');
  });

  test('a store gets no sidecar for the addresses that it is told, unless the user names them', () => {
    const ports = [{ containerPort: 6379 }];
    const redis = workload('redis', { ports, ...env({ ORDERS_URL: 'http://orders/' }) });
    const objects = [...ORDERS, redis, service('redis', [{ port: 6379 }])];
    expect(adopt(objects).pod('redis').initContainers).toBeUndefined();
    const named = adopt(objects, { calls: ['redis=orders'] });
    expect(Object.keys(named.config('redis').upstreams)).toEqual(['orders']);
  });

  test('with no name, it waits for a second apply, which changes no pod', () => {
    const objects = portOf({ name: 'http' });
    const first = adopt(objects);
    expect(first.targets('orders')).toEqual([undefined]);
    expect(first.notes).toMatch(/two applies.*inject --wire/);

    const second = viewOf(outcomeOf(first.text, { config: null, wire: true }));
    expect(second.targets('orders')).toEqual(['plimsoll-9000']);
    expect(second.notes).toContain('this apply finishes the adoption');
    expect(second.pod('orders')).toEqual(first.pod('orders'));
    expect(second.app('orders').ports).toEqual([{ name: 'plimsoll-9000', containerPort: 7143 }]);
    expect(second.text).toBe(adopt(objects, { wire: true }).text);
  });

  test('a port that becomes known later waits for its own second apply', () => {
    const ports = [
      { name: 'http', port: 9000 },
      { name: 'later', port: 9001 },
    ];
    const { text } = adopt([workload('orders'), service('orders', ports)], { wire: true });
    const view = viewOf(outcomeOf(text.replace('name: later', 'name: grpc'), { config: null }));
    expect(view.targets('orders')).toEqual(['plimsoll-9000', undefined]);
    expect(view.notes).toContain('two applies');
  });

  test.each(['Deployment', 'ReplicaSet'])(
    'a Service does not move to a name that a %s lacks',
    (kind) => {
      const twin = workload('twin', {}, {}, kind);
      twin.spec.template.metadata.labels = { app: 'orders', 'plimsoll/inject': 'false' };
      const objects = [ORDERS[0], twin, service('orders', [{ port: 80, targetPort: 8080 }])];
      const view = adopt(objects, { wire: true });
      expect(view.targets('orders')).toEqual([8080]);
      expect(view.notes).toContain('not named http in all its pods');
    },
  );

  test.each(['ingress', 'egress'])('an %s rule for the port alone keeps it', (direction) => {
    const policy = (...ports) =>
      other('NetworkPolicy', 'p', {
        spec: { podSelector: {}, [direction]: [{ ports: ports.map((port) => ({ port })) }] },
      });
    const closed = adopt([...ORDERS, policy(8080)]);
    expect(closed.config('orders')).toBeUndefined();
    expect(closed.notes).toContain('opens that port and not 7143');
    expect(adopt([...ORDERS, policy(8080, 7143)]).config('orders').inbound).toHaveLength(1);
  });

  test('h2c is HTTP/2 on both sides', () => {
    const view = adopt(portOf({ name: 'h2c' }, {}, calledBy('orders:9000')));
    expect(view.config('orders').inbound[0].protocol).toBe('http2');
    expect(view.config('web').upstreams.orders.protocol).toBe('http2');
  });
});

describe('readiness', () => {
  const checksOf = (app) =>
    adopt([workload('orders', { ports: [HTTP], ...app }), ORDERS[1]]).config('orders').readiness
      ?.checks;
  const DEFAULTS = { interval: '10s', timeout: '1s', fall: 3 };

  test("a check has its probe's request, statuses and thresholds", () => {
    const httpHeaders = [
      { name: 'Host', value: 'shop.example' },
      { name: 'Cookie', value: 'a=${b}' },
    ];
    const readinessProbe = {
      httpGet: { path: 'up?x=1', port: 9443, scheme: 'HTTPS', httpHeaders },
      ...{ periodSeconds: 2, timeoutSeconds: 5, failureThreshold: 6, successThreshold: 2 },
    };
    expect(checksOf({ readinessProbe })).toEqual([
      {
        url: 'https://127.0.0.1:9443/up?x=1',
        tls: { verify: false },
        host: 'shop.example',
        headers: { Cookie: 'a=$${b}' },
        expect: { status: '200-399' },
        ...{ interval: '2s', timeout: '5s', fall: 6, rise: 2 },
      },
    ]);
  });

  test.each([
    [{ grpc: { port: 81, service: 's' } }, { type: 'grpc', address: '127.0.0.1:81', service: 's' }],
    [{ tcpSocket: { port: 'http' } }, { type: 'tcp', address: '127.0.0.1:8080' }],
  ])('%j is checked alike', (readinessProbe, check) => {
    expect(checksOf({ readinessProbe })).toEqual([{ ...check, ...DEFAULTS }]);
  });

  test.each([
    { exec: { command: ['true'] } },
    { httpGet: { port: 80, host: 'elsewhere.example' } },
    { httpGet: { port: 80, httpHeaders: [{ name: 'Connection', value: 'close' }] } },
  ])('%j is left to the kubelet', (readinessProbe) => {
    expect(checksOf({ readinessProbe })).toBeUndefined();
  });

  test('with no readiness probe, the app must listen, and liveness is not taken for it', () => {
    expect(checksOf({ livenessProbe: { httpGet: { port: 8080 } } })).toEqual([
      { type: 'tcp', address: '127.0.0.1:8080' },
    ]);
  });
});

describe('calls', () => {
  const settings = other('ConfigMap', 'settings', { data: { URL: 'http://orders.shop.svc/a' } });
  const mounted = [
    { volumeMounts: [{ name: 'v', mountPath: '/etc/web' }] },
    { volumes: [{ name: 'v', configMap: { name: 'settings' } }] },
  ];
  const annotated = workload('web');
  annotated.metadata.annotations = { 'plimsoll/calls': 'orders' };

  test.each([
    ['a URL', CALLER],
    ['a gRPC target', workload('web', env({ A: 'dns:///orders:80' }))],
    ['a host', workload('web', env({ ORDERS_HOST: 'orders' }))],
    ['two variables', workload('web', env({ WHO: 'orders', URL: 'http://$(WHO)/' }))],
    ['an argument', workload('web', { args: ['--backend-host', 'orders'] })],
    ['envFrom', workload('web', { envFrom: [{ configMapRef: { name: 'settings' } }] })],
    ['a mounted file', workload('web', ...mounted)],
    ['the annotation', annotated],
    ['--calls', workload('web'), { calls: ['web=orders'] }],
    ['--calls with a star', workload('web'), { calls: ['deployment/web=*'] }],
  ])("%s leads all of the Service's names to a listener", (_how, caller, choices = {}) => {
    const view = adopt([caller, settings, ...ORDERS], choices);
    expect(view.pod('web')).toMatchObject({
      hostAliases: [
        {
          ip: '127.0.71.1',
          hostnames: ['orders', 'orders.shop', 'orders.shop.svc', 'orders.shop.svc.cluster.local'],
        },
      ],
      securityContext: { sysctls: [{ name: 'net.ipv4.ip_unprivileged_port_start', value: '0' }] },
    });
    expect(view.config('web')).toEqual({
      listeners: [{ listen: '127.0.71.1:80', upstream: 'orders' }],
      upstreams: { orders: { service: 'orders', timeouts: { headers: '1h' } } },
    });
    expect(view.app('web')).toEqual(podOf(caller).containers[0]);
  });

  test.each([
    { DB_NAME: 'orders' },
    { IMAGE: 'orders:2' },
    { URL: 'http://shop.example/orders' },
    { URL: 'http://orders.example.com/' },
    { URL: 'http://orders.billing.svc/' },
    { MAIL_SERVER: 'orders@shop.example' },
    { NO_PROXY: 'orders.shop.svc' },
  ])('%j is no call', (values) => {
    expect(adopt([workload('web', env(values)), ...ORDERS]).config('web')).toBeUndefined();
  });

  test('every port of the name gets a listener, and those that are no HTTP pass as they are', () => {
    const ports = [
      { name: 'http', port: 8000, targetPort: 'http' },
      { name: '9000', port: 9000 },
      { name: 'stats', port: 9000, protocol: 'UDP' },
    ];
    const caller = workload('web', env({ URL: 'http://orders:8000' }));
    const view = adopt([caller, ORDERS[0], service('orders', ports)]);
    expect(view.config('web')).toMatchObject({
      listeners: [
        { listen: '127.0.71.1:8000', upstream: 'orders' },
        { listen: '127.0.71.1:9000', upstream: 'orders_9000', protocol: 'tcp' },
        { listen: '127.0.71.1:9000', upstream: 'orders_stats', protocol: 'udp' },
      ],
      upstreams: { orders: { service: 'orders:http' }, orders_9000: { service: 'orders:9000' } },
    });
    expect(view.pod('web').securityContext).toBeUndefined();
  });

  test("another namespace's Service does not take the short name", () => {
    const away = ORDERS.map((it) => ({ ...it, metadata: { name: 'orders', namespace: 'far' } }));
    const view = adopt([workload('web', env({ URL: 'http://orders.far.svc.own.test' })), ...away]);
    const names = ['', '.svc', '.svc.cluster.local', '.svc.own.test'];
    expect(view.pod('web').hostAliases[0].hostnames).toEqual(names.map((it) => `orders.far${it}`));
    expect(ofKind('Role', view.text).map(({ metadata }) => metadata.namespace)).toEqual(['far']);
  });

  test('with no namespace in the input, a full name is taken only once it is given', () => {
    const caller = workload('web', env({ URL: 'http://orders.shop.svc.cluster.local' }));
    const input = textOf([caller, ...ORDERS]).replaceAll('  namespace: shop\n', '');
    expect(adopt(input).config('web')).toBeUndefined();
    expect(adopt(input).notes).toContain('give --namespace');
    expect(adopt(input, { namespace: 'shop' }).pod('web').hostAliases[0].hostnames).toHaveLength(4);
  });

  test.each([
    ['is headless', {}, { clusterIP: 'None' }],
    ['has sessionAffinity', {}, { sessionAffinity: 'ClientIP' }],
    ['internalTrafficPolicy', {}, { internalTrafficPolicy: 'Local' }],
    ['has no selector', {}, { selector: undefined }],
    ['dnsPolicy', { dnsPolicy: 'Default' }, {}],
    ['a host of that name', { hostAliases: [{ ip: '192.0.2.1', hostnames: ['orders'] }] }, {}],
  ])('a call stays on the Service, and the table says "%s"', (why, pod, spec) => {
    const caller = workload('web', env({ URL: 'http://orders' }), pod);
    const view = adopt([caller, ORDERS[0], service('orders', undefined, spec)]);
    expect(view.pod('web')).toEqual(podOf(caller));
    expect(view.table).toMatch(new RegExp(`on the Service: .*${why}`));
  });

  test('so it does where egress is closed to the API server', () => {
    const policy = other('NetworkPolicy', 'p', { spec: { policyTypes: ['Egress'] } });
    expect(adopt([CALLER, ...ORDERS, policy]).pod('web')).toEqual(podOf(CALLER));
  });

  test('a callee with no inbound entry is not polled', () => {
    const callee = workload('orders', { ports: [HTTP] });
    const local = service('orders', undefined, { externalTrafficPolicy: 'Local' });
    expect(adopt([CALLER, callee, local]).config('web').upstreams.orders.load).toBe(false);
  });

  test.each(['web=order', 'shop=orders', 'orders'])('--calls %s is refused', (flag) => {
    expect(() => outcomeOf(textOf([CALLER, ...ORDERS]), { ...AUTO, calls: [flag] })).toThrow(
      /there are: .*orders|takes WORKLOAD=SERVICE/,
    );
  });
});

describe("a port that is the pod's own too", () => {
  const URL = 'http://orders:8080/api';
  const callerWith = (app, pod = {}) => workload('web', { ports: [HTTP], ...app }, pod);

  test.each([
    ['declared', { ports: [HTTP] }],
    ['probed', { ports: [], livenessProbe: { tcpSocket: { port: 8080 } } }],
    ['in an argument', { ports: [], args: ['--bind', '0.0.0.0:8080'] }],
    ['in a variable', { ports: [], ...env({ URL, HTTP_PORT: '8080' }) }],
  ])('%s, it gets no alias, and the variable is rewritten', (_how, app) => {
    const view = adopt([callerWith({ ...env({ URL }), ...app }), ...ON_8080]);
    expect(view.pod('web').hostAliases).toBeUndefined();
    expect(view.app('web').env[0].value).toBe('http://127.0.0.1:7150/api');
    expect(view.config('web').listeners).toEqual([
      {
        listen: '127.0.0.1:7150',
        upstream: 'orders',
        routes: [{ upstream: 'orders', rewrite: { host: 'orders:8080' } }],
      },
    ]);
  });

  test('a host and a port in two variables move together', () => {
    const view = adopt([callerWith(env({ O_HOST: 'orders', O_PORT: '8080' })), ...ON_8080]);
    expect(view.app('web')).toMatchObject(env({ O_HOST: '127.0.0.1', O_PORT: '7150' }));
  });

  test('an argument is rewritten as a variable is', () => {
    const args = ['--advertise-url', URL, `--backend=${URL},${URL}`];
    expect(adopt([callerWith({ args }), ...ON_8080]).app('web').args).toEqual([
      ...args.slice(0, 2),
      args[2].replaceAll('orders:8080', '127.0.0.1:7150'),
    ]);
  });

  test.each(['nc -z orders 8080', 'until curl -s $URL; do sleep 1; done'])(
    'a script with `%s` does not find the sidecar in place of the Service',
    (script) => {
      const caller = workload('web', { ...env({ URL }), command: ['sh', '-c', script] });
      expect(adopt([caller, ...ON_8080]).pod('web').hostAliases).toBeUndefined();
    },
  );

  test("a ConfigMap's variable is rewritten on the container alone", () => {
    const settings = other('ConfigMap', 'settings', { data: { URL } });
    const envFrom = [{ prefix: 'O_', configMapRef: { name: 'settings' } }];
    const referred = {
      name: 'B',
      valueFrom: { configMapKeyRef: { name: 'settings', key: 'URL' } },
    };
    const view = adopt([callerWith({ envFrom, env: [referred] }), settings, ...ON_8080]);
    const moved = 'http://127.0.0.1:7150/api';
    expect(view.app('web').env).toEqual(env({ B: moved, O_URL: moved }).env);
    expect(objectsIn(view.text)).toContainEqual(settings);
  });

  test.each([
    ['a signed host', env({ S3_ENDPOINT: URL })],
    ["an issuer's address", { args: ['--oidc-url', URL] }],
    ["what may be the app's own port", env({ SERVER_HOST: 'orders', SERVER_PORT: '8080' })],
    [
      'a host that is used with another port',
      { ...env({ O_HOST: 'orders', O_PORT: '8080' }), args: ['--api=http://$(O_HOST):8080'] },
    ],
    ['a host alone', env({ ORDERS_HOST: 'orders' })],
    ['a pod with a proxy', env({ URL, HTTP_PROXY: 'http://proxy.example' })],
  ])('%s cannot be rewritten, so the call stays, with a note', (_what, app) => {
    const caller = callerWith(app);
    const view = adopt([caller, ...ON_8080]);
    expect(view.pod('web')).toEqual(podOf(caller));
    expect(view.notes).toContain('calls to orders stay on the Service: the pod has port 8080 too');
  });

  test('an address that is compared, and not dialled, stays', () => {
    const view = adopt([callerWith(env({ JWT_ISSUER: URL, URL })), ...ON_8080]);
    expect(view.app('web').env[0].value).toBe(URL);
  });

  test('an init container that waits for the port does not find the sidecar there', () => {
    const initContainers = [{ name: 'wait', command: ['sh', '-c', 'nc -z orders 8080'] }];
    const view = adopt([workload('web', env({ URL }), { initContainers }), ...ON_8080]);
    expect(view.pod('web').hostAliases).toBeUndefined();
    expect(view.table).toContain('by URL');
  });

  test.each([`'${URL}'`, `"${URL}"`, URL])('%s comes back as it was written', (value) => {
    const input = textOf([callerWith({ env: 'ENV' }), ...ON_8080]);
    const view = adopt(input.replace('ENV', `[{ name: URL, value: ${value} }] # ours`));
    expect(view.text).toContain(value.replace('orders:8080', '127.0.0.1:7150'));
  });
});

describe('the pod', () => {
  test('the sidecar starts before the init containers, whose text stays', () => {
    const initContainers = [{ name: 'migrate', command: ['migrate'] }];
    const input = textOf([
      workload('web', env({ U: 'http://orders' }), { initContainers }),
      ...ORDERS,
    ]);
    const view = adopt(input.replace('name: migrate', 'name: "migrate" # first'));
    expect(view.pod('web').initContainers.map(({ name }) => name)).toEqual(['plimsoll', 'migrate']);
  });

  test('the pause takes nothing from a short grace period, which the sidecar keeps to', () => {
    const pod = { terminationGracePeriodSeconds: 2, securityContext: {} };
    const view = adopt([workload('orders', { ports: [HTTP] }, pod), ORDERS[1]]);
    expect(view.app('orders').lifecycle).toEqual({ preStop: { sleep: { seconds: 5 } } });
    expect(view.pod('orders').terminationGracePeriodSeconds).toBe(7);
    expect(view.config('orders').shutdown).toEqual({ timeout: '7s' });
  });

  test('where the token is withheld, the sidecar alone gets one', () => {
    const pod = { automountServiceAccountToken: false };
    const view = adopt([workload('web', env({ U: 'http://orders' }), pod), ...ORDERS]);
    expect(view.pod('web')).toMatchObject(pod);
    expect(view.app('web').volumeMounts).toBeUndefined();
    expect(sidecarOf(ofKind('Deployment', view.text)[0]).volumeMounts[1]).toMatchObject({
      name: view.pod('web').volumes[1].name,
      mountPath: '/var/run/secrets/kubernetes.io/serviceaccount',
    });
  });

  test("the sidecar's ports give way to the app's", () => {
    const ports = [HTTP, { containerPort: 7143 }];
    const view = adopt([workload('orders', { ports }), ORDERS[1]]);
    expect(view.config('orders').inbound[0].listen).toBe(':7144');
  });
});

describe('a later run', () => {
  const first = () => adopt([CALLER, ...ORDERS]).text;
  const again = (text, choices = {}) => viewOf(outcomeOf(text, { config: null, ...choices }));
  const STOCK = textOf([workload('stock', { ports: [HTTP] }), service('stock')]);

  test("keeps the user's edits and comments, with --auto or without", () => {
    const edited = first().replace('{ service: orders,', '{ service: orders, hedge: true,');
    const view = again(edited.replace('    upstreams:', '    # Ours.\n    upstreams:'));
    expect(view.config('web').upstreams.orders.hedge).toBe(true);
    expect(view.pod('web').hostAliases).toHaveLength(1);

    const grown = again(`${view.text}---\n${STOCK}`, { auto: true, calls: ['web=stock'] });
    expect(grown.config('web').upstreams).toMatchObject({ orders: { hedge: true }, stock: {} });
    expect(grown.pod('web').hostAliases.map(({ ip }) => ip)).toEqual(['127.0.71.1', '127.0.71.2']);
    expect(grown.text).toContain('# Ours.');
  });

  test('gives a call back to its Service once its listener is taken out', () => {
    const view = again(first().replace(/listeners:\n.*\n/, 'listeners: []\n'), { auto: true });
    expect(view.config('web').listeners).toEqual([]);
    expect(view.pod('web').hostAliases).toBeUndefined();
  });

  test('does not bring that listener back by a variable either', () => {
    const once = again(first().replace(/listeners:\n.*\n/, 'listeners: []\n')).text;
    expect(again(once).text).toBe(once);
    expect(once).toContain('value: http://orders/');
  });

  test("follows a change of the app's port, or of a Service's", () => {
    const edited = first().replace('containerPort: 8080', 'containerPort: 8081');
    const view = again(edited.replace('port: 80\n', 'port: 81\n').replace('orders/', 'orders:81/'));
    expect(view.app('orders').ports).toEqual([
      { name: 'app-http', containerPort: 8081 },
      { name: 'http', containerPort: 7144 },
    ]);
    expect(view.config('web').listeners).toEqual([{ listen: '127.0.71.1:81', upstream: 'orders' }]);
    expect(viewOf({ text: remove(edited), notes: [] }).app('orders').ports[0].name).toBe('http');
  });

  test('gives up an alias whose port the pod has since taken', () => {
    const view = again(
      first().replace('image: web\n', '$&          ports: [{ containerPort: 80 }]\n'),
    );
    expect(view.pod('web').hostAliases).toBeUndefined();
    expect(view.config('web').listeners).toMatchObject([{ listen: '127.0.0.1:7150' }]);
  });

  test('without --auto, leaves alone what was left alone', () => {
    const { text } = adopt([CALLER, ...ORDERS, workload('redis')], { only: ['orders'] });
    expect(again(text).text).toBe(text);
  });

  test('gives a port back to the app once its inbound entry is taken out', () => {
    const view = again(first().replace(/inbound:\n.*\n/, 'inbound: []\n'), { auto: true });
    expect(view.app('orders').ports).toEqual([HTTP]);
  });

  test('adds to a configuration that is given, and keeps its default listener', () => {
    const config = 'upstreams: { search: { dns: "search.example:80" } }\n';
    const view = adopt([CALLER, ...ORDERS], { config, only: ['web'] });
    expect(Object.keys(view.config('web').upstreams)).toEqual(['search', 'orders']);
    expect(view.config('web').listeners.map(({ listen }) => listen)).toEqual([
      '127.0.0.1:7140',
      '127.0.71.1:80',
    ]);
  });

  test('one workload at a time comes to the same pods', () => {
    const once = adopt([CALLER, ...ORDERS], { only: ['orders'] });
    expect(once.config('web')).toBeUndefined();
    expect(inject(once.text, { ...AUTO, only: ['web'] })).toBe(first());
  });

  test('leaves a workload that was wired by hand, whose app may need its variables', () => {
    const wired = inject(textOf([CALLER]), { wire: true });
    expect(again(wired, { auto: true }).text).toBe(wired);
  });
});
