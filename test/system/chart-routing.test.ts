// Runs what the chart renders, and calls it as its app would.
import { parse } from 'yaml';
import { send } from '../support/clients.js';
import { runSidecar } from '../support/command.js';
import { BLOCKS } from '../support/docs.js';
import { freePort } from '../support/ports.js';
import { recordingServer } from '../support/servers.js';
import { clusterWith, viaProxy } from '../support/services.js';
import { parentChart, render } from './support/charts.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';
import { validateObjects } from './support/schemas.js';

const SYSCTL = { name: 'net.ipv4.ip_unprivileged_port_start', value: '0' };
const SERVICES = {
  orders: { http: 80, admin: 9090 },
  'orders-canary': { http: 80 },
  search: { http: 80 },
};
const FREE = { listen: '127.0.0.1:0' };

const blockOf = (page, start) =>
  parse(BLOCKS.find(({ place, text }) => place.startsWith(page) && text.startsWith(start)).text);

/** Each listener keeps its loopback address, and gets a free port. */
async function start(values) {
  const { config, app, pod } = await render('shop', values);
  const cluster = await clusterWith(SERVICES);
  const listeners = config.listeners.map((each) => ({
    ...each,
    listen: each.listen.replace(/^:/, '127.0.0.1:').replace(/\d+$/, '0'),
  }));
  const settings = { upstreams: config.upstreams, listeners, probes: FREE, admin: FREE };
  const sidecar = await runSidecar(settings, { env: cluster.env });
  const at = (address) =>
    sidecar.listeners[config.listeners.findIndex(({ listen }) => listen === address)];
  const variable = (name) =>
    at(app.env.find((each) => each.name === name).value.replace('http://', ''));
  const byName = async (host, port, options = {}) => {
    const { ip } = pod.hostAliases.find(({ hostnames }) => hostnames.includes(host));
    const headers = { host: port === 80 ? host : `${host}:${port}`, ...options };
    return (await send(at(`${ip}:${port}`), '/', { headers })).body;
  };
  return { ...cluster, proxy: sidecar.proxy, variable, byName };
}

async function canariesIn(count, call) {
  const answers = [];
  for (let i = 0; i < count; i++) answers.push(await call());
  expect(answers.filter((each) => !/^orders(-canary)?:http$/.test(each))).toEqual([]);
  return answers.filter((each) => each.includes('canary')).length;
}

describe('a split', () => {
  const upstreams = {
    orders: { service: 'orders' },
    admin: { service: 'orders:admin' },
    next: { service: 'orders-canary' },
    search: { service: 'search' },
  };
  const split = { orders: 3, next: 1 };

  test.each([
    ['with no match', { listener: { routes: [{ split }] } }],
    ['for a short name', { listener: { routes: [{ match: { host: 'orders' }, split }] } }],
    [
      'for a full name',
      { listener: { routes: [{ match: { host: ['Orders.default.svc.cluster.local.'] }, split }] } },
    ],
    [
      "on the upstream's listener",
      { upstreams: { orders: { listener: { routes: [{ split }] } } } },
    ],
  ])('%s holds however the app names the Service, and for nothing else', async (_, values) => {
    const { variable, proxy } = await start([{ upstreams, httpProxy: { enabled: true } }, values]);
    const call = (name) => async () => (await send(variable(name))).body;
    expect(await canariesIn(8, call('ORDERS_URL'))).toBe(2);
    expect(await canariesIn(8, call('ORDERS_ADDR'))).toBe(2);
    for (const host of ['orders', 'orders.default.svc.cluster.local'])
      expect(await canariesIn(8, () => viaProxy(proxy, host))).toBe(2);

    expect(await canariesIn(4, call('NEXT_URL'))).toBe(4);
    const far = await recordingServer('far');
    expect([
      await call('ADMIN_URL')(),
      await call('SEARCH_URL')(),
      await viaProxy(proxy, 'orders:9090'),
      await viaProxy(proxy, 'search'),
      await viaProxy(proxy, far.address),
    ]).toEqual(['orders:admin', 'search:http', 'orders:admin', 'search:http', 'far']);
  });

  test("other routes of the shared listener stay off an upstream's own port", async () => {
    const routes = [
      { match: { prefix: '/find' }, upstream: 'search' },
      { match: { host: ['orders.other', 'orders.example.com'] }, upstream: 'search' },
    ];
    const { config } = await render('shop', { upstreams, listener: { routes } });
    expect(config.listeners.slice(1).filter((each) => each.routes)).toEqual([]);
  });
});

describe('the guides', () => {
  test('the canary gets its share, and all that asks for it', async () => {
    const { byName, variable } = await start(blockOf('docs/guides/canary.md', '# values.yaml'));
    expect(await canariesIn(20, () => byName('orders.default.svc.cluster.local', 80))).toBe(1);
    expect(await canariesIn(20, async () => (await send(variable('ORDERS_URL'))).body)).toBe(1);
    expect(await canariesIn(3, () => byName('orders', 80, { 'X-Canary': 'yes' }))).toBe(3);
  });

  test('the header does not send a call for another port to the canary', async () => {
    const admin = { upstreams: { admin: { service: 'orders:9090' } } };
    const { proxy } = await start([blockOf('docs/guides/canary.md', '# values.yaml'), admin]);
    const headers = { host: 'orders:9090', 'X-Canary': 'yes' };
    expect((await send(proxy, '/', { headers })).body).toBe('orders:admin');
  });

  test("the Ingress leads to the balancer, which passes on the controller's headers", async () => {
    const values = blockOf('docs/guides/ingress.md', '# values.yaml');
    const ingress = blockOf('docs/guides/ingress.md', '# Kubernetes objects');
    await validateObjects([ingress]);
    const { metadata, spec } = (await render('orders-lb', values)).one('Service');
    expect(ingress.spec.rules[0].http.paths[0].backend.service).toEqual({
      name: metadata.name,
      port: { number: spec.ports[0].port },
    });

    const { proxy, pods } = await start(values);
    const headers = { host: 'shop.example', 'x-forwarded-proto': 'https' };
    await send(proxy, '/a', { headers: { ...headers, 'x-forwarded-for': '192.0.2.1' } });
    expect(pods['orders:http'].requests.find(({ url }) => url === '/a').headers).toMatchObject({
      ...headers,
      'x-forwarded-for': '192.0.2.1, 127.0.0.1',
    });
  });
});

describe('capture', () => {
  const orders = { service: 'orders:80', capture: true };

  test('each port of a name leads to its own upstream', async () => {
    const { byName } = await start({
      upstreams: {
        orders,
        admin: { service: 'orders.default:9090', listener: { protocol: 'tcp' } },
        search: { service: 'search:http', capture: { port: 80 } },
      },
    });
    for (const host of ['orders', 'orders.default', 'orders.default.svc'])
      expect([await byName(host, 80), await byName(host, 9090)]).toEqual([
        'orders:http',
        'orders:admin',
      ]);
    expect(await byName('search', 80)).toBe('search:http');
  });

  test.each([
    [undefined, { headers: '1h' }],
    [{ connect: '2s' }, { connect: '2s', headers: '1h' }],
    [{ headers: '5s' }, { headers: '5s' }],
  ])('with the time-outs %j, a long poll has %j', async (timeouts, wanted) => {
    const { config } = await render('shop', { upstreams: { orders: { ...orders, timeouts } } });
    expect(config.upstreams.orders.timeouts).toEqual(wanted);
  });

  test('curl reaches the very address that is rendered, and keeps its Host', async () => {
    const port = await freePort();
    const { config, pod } = await render('shop', {
      upstreams: { orders: { service: `orders:${port}`, capture: true } },
    });
    const { env, pods } = await clusterWith({ orders: { http: port } });
    await runSidecar(
      { upstreams: config.upstreams, listeners: config.listeners.slice(-1) },
      { env },
    );
    const resolve = `orders:${port}:${pod.hostAliases[0].ip}`;
    await run(program('curl'), ['--fail', '--resolve', resolve, `http://orders:${port}/a`]);
    const { headers } = pods['orders:http'].requests.find(({ url }) => url === '/a');
    expect(headers.host).toBe(`orders:${port}`);
  });

  test('a Service keeps its address, and one in another namespace has no short name', async () => {
    const aliases = async (more) =>
      (await render('shop', { upstreams: { orders, ...more }, clusterDomain: 'corp' })).pod
        .hostAliases;
    const captured = (service) => ({ service, capture: true });
    // The first two names have the same hash.
    const all = await aliases({
      a: captured('aca:80'),
      b: captured('bab:80'),
      c: captured('orders.depot:80'),
    });
    expect(all).toEqual(expect.arrayContaining(await aliases({})));
    expect(new Set(all.map(({ ip }) => ip)).size).toBe(4);
    expect(all.at(-1).hostnames).toEqual([
      'orders.depot',
      'orders.depot.svc',
      'orders.depot.svc.corp',
    ]);
  });

  test('only a port under 1024 adds the sysctl, and the sidecar starts first', async () => {
    const own = { name: 'net.ipv4.tcp_syncookies', value: '1' };
    const values = {
      podSecurityContext: { sysctls: [own] },
      initContainers: [{ name: 'migrate', image: 'a' }],
    };
    const low = await render('shop', { ...values, upstreams: { orders } });
    const high = await render('shop', {
      ...values,
      upstreams: { orders: { ...orders, service: 'orders:1024' } },
    });

    expect(low.pod.securityContext).toEqual({
      ...high.pod.securityContext,
      sysctls: [own, SYSCTL],
    });
    expect(high.pod.securityContext.sysctls).toEqual([own]);
    expect(low.pod.initContainers.map(({ name }) => name)).toEqual(['plimsoll', 'migrate']);
    expect(low.sidecar.securityContext).toEqual((await render('shop')).sidecar.securityContext);
    await validateObjects(low.objects);
  });

  test('a parent chart gets the aliases and the sysctl', async () => {
    const values = { plimsoll: { upstreams: { orders } } };
    const { pod, objects } = await render('shop', values, { chart: await parentChart() });
    expect(pod.hostAliases[0].hostnames).toContain('orders');
    expect(pod.securityContext.sysctls).toEqual([SYSCTL]);
    await validateObjects(objects);
  });

  test('a captured name does not go by the proxy', async () => {
    const { app } = await render('shop', { upstreams: { orders }, httpProxy: { enabled: true } });
    expect(app.env.find(({ name }) => name === 'no_proxy').value.split(',')).toContain('orders');
  });

  const at = (port) => ({ orders: { ...orders, service: `orders:${port}` } });
  test.each(
    [
      [{ upstreams: at('http') }, "must state the Service's port number"],
      [{ upstreams: { orders, b: { service: 'orders:admin' } } }, 'upstreams.b must state'],
      [{ upstreams: at(8080) }, '8080/TCP is also app.port'],
      [{ upstreams: at(7141) }, "is also the sidecar's probes port"],
      [{ upstreams: at(90), app: { extraPorts: [{ containerPort: 90 }] } }, 'in app.extraPorts'],
      [{ upstreams: at(90), config: { inbound: [{ listen: ':90' }] } }, 'in config.inbound'],
      [{ upstreams: at(6379) }, 'seldom plain HTTP'],
      [{ upstreams: { orders, b: orders } }, 'both capture 80/TCP'],
      [{ upstreams: { a: { dns: 'a.example:80', capture: true } } }, 'needs a service'],
      [{ upstreams: { orders: { ...orders, fallback: 'orders:80' } } }, 'back to the sidecar'],
      [{ upstreams: { orders }, mode: 'balancer' }, 'is for a sidecar'],
      [
        { upstreams: { orders }, nativeSidecar: false, initContainers: [{}] },
        'needs nativeSidecar',
      ],
      [{ upstreams: { orders: { ...orders, capture: 'yes' } } }, '/upstreams/orders/capture'],
    ].map(([values, message]) => ({ values, message })),
  )('it is refused with "$message"', async ({ values, message }) => {
    await expect(render('shop', values)).rejects.toThrow(message);
  });
});

describe('behind a proxy', () => {
  const upstreams = { a: { service: 'a' }, b: { service: 'multi' }, c: { service: 'multi:admin' } };
  const readBy = async (values) =>
    (await render('shop', { upstreams, ...values })).one('Role').rules[1].resourceNames;

  test('the Role reads every Service, and else only one that upstreams share', async () => {
    expect(await readBy({ httpProxy: { enabled: true } })).toEqual(['a', 'multi']);
    expect(await readBy({})).toEqual(['multi']);
  });

  test.each([{ upstream: 'blue' }, { routes: [{ split: { blue: 1, green: 0 } }] }])(
    'a listener with %j still takes a name that is no upstream',
    async (listener) => {
      const sides = { blue: { service: 'orders' }, green: { service: 'search' } };
      const { config } = await render('shop', {
        upstreams: sides,
        listener,
        httpProxy: { enabled: true },
      });
      expect(config.listeners[0]).toEqual({ ...listener, listen: '127.0.0.1:7140' });
    },
  );

  test("the user's own refuse wins", async () => {
    const values = {
      upstreams,
      httpProxy: { enabled: true },
      listener: { unknownHosts: 'refuse' },
    };
    expect((await render('shop', values)).config.listeners[0].unknownHosts).toBe('refuse');
  });
});

test("an address is named after the URL's variable, and displaces none", async () => {
  const withEnv = (env) => ({ service: 'a', listener: { env } });
  const upstreams = {
    a: withEnv('API_URL'),
    b: withEnv('C_ADDR'),
    c: { service: 'a' },
    '2d': withEnv('D'),
  };
  const { app } = await render('shop', { upstreams });
  expect(app.env.map(({ name }) => name).join(' ')).toBe('API_ADDR API_URL B_ADDR C_ADDR C_URL D');
  expect(app.env[3].value).toMatch(/^http:/);
});

test.each([
  [{}, [], 'AlwaysAllow'],
  [{ unhealthyPodEvictionPolicy: 'IfHealthyBudget' }, [], 'IfHealthyBudget'],
  [{}, ['--kube-version', '1.26'], undefined],
])('the disruption budget with %j %j evicts by %s', async (podDisruptionBudget, flags, policy) => {
  const { one } = await render('shop', { podDisruptionBudget, nativeSidecar: false }, { flags });
  expect(one('PodDisruptionBudget').spec.unhealthyPodEvictionPolicy).toBe(policy);
});
