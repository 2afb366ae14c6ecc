import { rawClient, send } from '../../support/clients.js';
import { dnsServer } from '../../support/dns-server.js';
import { recordingServer } from '../../support/servers.js';
import { clusterWith, serviceOf, viaProxy } from '../../support/services.js';
import { FREE, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const MULTI = { http: 8080, admin: 9090, metrics: 9100 };
const BOTH = { multi: 'multi:http', 'multi-admin': 'multi:admin' };

async function start(services, named, { listener = {}, isForbidden = false } = {}) {
  const cluster = await clusterWith(services);
  if (isForbidden) cluster.api.forbidden.add('services');
  const dns = await dnsServer();
  const upstreams = Object.fromEntries(
    Object.entries(named).map(([name, service]) => [name, { service, load: false }]),
  );
  const resolver = { servers: dns.address, resolvConf: '/none', hosts: '/none' };
  const listeners = [{ ...FREE, ...listener }];
  const sidecar = await startSidecar({ listeners, upstreams, resolver }, { env: cluster.env });
  const ask = (...hosts) => Promise.all(hosts.map((host) => viaProxy(sidecar.proxy, host)));
  const serviceReads = () => cluster.api.requests.filter(({ url }) => url.includes('/services'));
  return { ...cluster, ...sidecar, dns, ask, serviceReads };
}

test('each port reaches its own upstream, and any other none', async () => {
  const { ask } = await start({ multi: MULTI }, BOTH);
  expect(await ask('multi:8080', 'multi', 'multi:80')).toEqual(Array(3).fill('multi:http'));
  expect(await ask('multi:9090', 'multi.default.svc.cluster.local.:9090', 'multi-admin')).toEqual(
    Array(3).fill('multi:admin'),
  );
  expect(await ask('multi:9100', 'multi.default:1234')).toEqual([404, 404]);
});

test.each([
  ['multi', { multi: 'multi:http', 'multi:8080': 'multi:http', 'multi:9090': 404 }],
  ['multi:9090', { multi: 'multi:admin', 'multi:8080': 404, 'multi:9090': 'multi:admin' }],
])('the sole upstream %s has only its own port', async (service, answers) => {
  const { ask } = await start({ multi: MULTI }, { multi: service });
  expect(await ask(...Object.keys(answers))).toEqual(Object.values(answers));
});

test('a URL with no port means port 80, if the Service has that', async () => {
  const { ask } = await start({ multi: { http: 80, admin: 9090 } }, { multi: 'multi:admin' });
  expect(await ask('multi', 'multi:9090')).toEqual([404, 'multi:admin']);
});

test('a tunnel goes to the port that it names', async () => {
  const { proxy } = await start({ multi: MULTI }, BOTH);
  const client = await rawClient(proxy, 'CONNECT multi:9090 HTTP/1.1\r\n\r\n');
  await client.receives(/^HTTP\/1.1 200/);
  client.write('GET / HTTP/1.1\r\nHost: multi\r\n\r\n');
  await client.receives(/multi:admin$/);
});

test("a change of the Service's numbers is followed", async () => {
  const { ask, api } = await start({ multi: MULTI }, BOTH);
  api.apply(serviceOf('multi', { ...MULTI, http: 9090, admin: 8080 }));
  await eventually(async () =>
    expect(await ask('multi:9090', 'multi:8080')).toEqual(['multi:http', 'multi:admin']),
  );
});

test.each([
  ['a Service with one port', { multi: { http: 8080 } }, {}],
  ['a listener that does not go by Host', { multi: MULTI }, { upstream: 'multi' }],
])('%s needs no watch of the Service', async (_, services, listener) => {
  const { ask, serviceReads } = await start(services, { multi: 'multi' }, { listener });
  expect(await ask('multi:8080')).toEqual(['multi:http']);
  expect(serviceReads()).toEqual([]);
});

test.each([
  ['for the host', { match: { host: 'multi' }, split: { multi: 0, canary: 1 } }],
  ['with no match', { split: { multi: 0, canary: 1 } }],
])("a split %s leaves the Service's other ports alone", async (_, route) => {
  const { ask } = await start(
    { multi: MULTI, next: { http: 80 } },
    { ...BOTH, canary: 'next' },
    { listener: { routes: [route] } },
  );
  expect(await ask('multi', 'multi.default:8080', 'multi:9090', 'multi:9100')).toEqual([
    'next:http',
    'next:http',
    'multi:admin',
    404,
  ]);
});

test('a route for a path may lead to another port', async () => {
  const routes = [{ match: { host: 'multi', prefix: '/admin' }, upstream: 'multi-admin' }];
  const { proxy } = await start({ multi: MULTI }, BOTH, { listener: { routes } });
  expect(await viaProxy(proxy, 'multi:8080', '/admin')).toBe('multi:admin');
});

test("another port in the Host is no way around a sole upstream's guard", async () => {
  const routes = [{ match: { host: 'multi' }, upstream: 'multi', access: { deny: ['127.0.0.1'] } }];
  const { proxy } = await start({ multi: MULTI }, { multi: 'multi' }, { listener: { routes } });
  expect((await send(proxy, '/', { headers: { host: 'multi:9090' } })).status).toBe(403);
});

test('with direct, a port that is no upstream goes to the Service itself', async () => {
  const listener = { unknownHosts: 'direct' };
  const { ask, dns } = await start({ multi: { http: 80 } }, { multi: 'multi' }, { listener });
  const { port } = await recordingServer('the Service');
  dns.zone.multi = ['127.0.0.1'];
  expect(await ask(`multi:${port}`, 'multi')).toEqual(['the Service', 'multi:http']);
});

describe('with no permission to read the Service', () => {
  const forbidden = { isForbidden: true };

  test("the pods' numbers tell the ports apart, and the pod is ready", async () => {
    const { ask, pods, probes, serviceReads } = await start({ multi: MULTI }, BOTH, forbidden);
    const hosts = Object.keys(MULTI).map((name) => `multi:${pods[`multi:${name}`].port}`);
    expect(await ask('multi', 'multi-admin', ...hosts.slice(0, 2))).toEqual([
      'multi:http',
      'multi:admin',
      'multi:http',
      'multi:admin',
    ]);
    expect(await ask(hosts[2])).toEqual([404]);
    expect((await send(probes, '/readyz')).status).toBe(200);
    expect(serviceReads()).toHaveLength(1);
  });

  test('any other number is left to the Service itself', async () => {
    const { ask, dns } = await start({ multi: MULTI }, BOTH, forbidden);
    const { port } = await recordingServer('the Service');
    dns.zone['multi.default.svc'] = ['127.0.0.1'];
    expect(await ask(`multi:${port}`, `other:${port}`)).toEqual(['the Service', 404]);
  });
});
