import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:https';
import { parseConfig } from '../../../src/config/load.js';
import { MAX_ORIGINS } from '../../../src/traffic/routing/direct.js';
import { authority } from '../../support/certificates.js';
import { begin, rawClient, send } from '../../support/clients.js';
import { dnsServer, SERVFAIL, SILENT } from '../../support/dns-server.js';
import { deadAddress, httpServer, recordingServer, serve } from '../../support/servers.js';
import { clusterWith, viaProxy } from '../../support/services.js';
import { FREE, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

async function start(listener = {}, { resolver = {}, upstreams = {}, env = {} } = {}) {
  const [orders, search] = [await recordingServer('orders'), await recordingServer('search')];
  const far = await recordingServer('far');
  const dns = await dnsServer({ 'far.example': ['127.0.0.1'] });
  const settings = {
    listeners: [{ ...FREE, unknownHosts: 'direct', ...listener }],
    upstreams: {
      orders: { servers: [orders.address], load: false },
      search: { servers: [search.address], load: false },
      ...upstreams,
    },
    resolver: { servers: dns.address, resolvConf: '/none', hosts: '/none', ...resolver },
  };
  const sidecar = await startSidecar(settings, { env });
  const ask = (host, path?) => viaProxy(sidecar.proxy, host, path);
  const connect = async (host) => {
    const client = await rawClient(sidecar.proxy, `CONNECT ${host} HTTP/1.1\r\n\r\n`);
    await client.receives(/\r\n\r\n/);
    return Object.assign(client, { status: Number(client.text.split(' ')[1]) });
  };
  return { ...sidecar, settings, dns, far, name: `far.example:${far.port}`, ask, connect };
}

test('an unknown host gets its request as it was sent, with only Via added', async () => {
  const { proxy, far, name } = await start();
  const head = `Host: ${name}\r\nX-Amz-Date: 1\r\nProxy-Authorization: x\r\nContent-Length: 2`;
  const client = await rawClient(
    proxy,
    `PUT http://${name}/a/../%7e?b HTTP/1.1\r\n${head}\r\n\r\nhi`,
  );
  await client.receives(/far$/);
  const [{ url, body, headers }] = far.requests;
  expect([url, String(body), headers.host]).toEqual(['/a/../%7e?b', 'hi', name]);
  expect(Object.keys(headers).sort()).toEqual([
    'connection',
    'content-length',
    'host',
    'via',
    'x-amz-date',
  ]);
});

test("the client's own X-Forwarded-For passes as it is", async () => {
  const { proxy, far } = await start();
  await send(proxy, far.url, { headers: { 'X-Forwarded-For': '192.0.2.1' } });
  expect(far.requests[0].headers['x-forwarded-for']).toBe('192.0.2.1');
});

test('an upstream still gets its own, and a request that is not in proxy form goes nowhere', async () => {
  const { ask, proxy, far } = await start();
  expect(await ask('orders')).toBe('orders');
  expect((await send(proxy, '/', { headers: { host: far.address } })).status).toBe(404);
  expect(far.connections()).toBe(0);
});

test('CONNECT opens a tunnel, by name or by address', async () => {
  const { connect, name, far, settled } = await start();
  for (const host of [name, name.replace(':', '.:'), far.address]) {
    const client = await connect(host);
    client.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
    expect(await client.closed).toMatch(/far$/);
    client.socket.end();
  }
  await settled();
});

test('an https URL is not sent in the clear, and its certificate is verified', async () => {
  const { proxy } = await start();
  const { cert, key } = await (await authority()).issue();
  const { address } = await serve(createServer({ cert, key }, (_, response) => response.end()));
  const { headers } = await send(proxy, `https://${address}/`);
  expect(headers['proxy-status']).toContain('tls_certificate_error');
});

test('an address that refuses gives way to the next', async () => {
  const { ask, dns, far } = await start();
  dns.zone['two.example'] = ['127.0.0.2', '127.0.0.3', '127.0.0.4', '127.0.0.1', '::1'];
  expect(await ask(`two.example:${far.port}`)).toBe('far');
});

test('what cannot be reached is a 502 that says why, and a name may come later', async () => {
  const { proxy, ask, dns, far, connect } = await start();
  const errorOf = async (host) => (await send(proxy, `http://${host}/`)).headers['proxy-status'];
  dns.zone['failing.example'] = SERVFAIL;
  expect(await errorOf(await deadAddress())).toContain('connection_refused');
  expect(await errorOf('failing.example')).toContain('dns_error');
  expect(await errorOf(`late.example:${far.port}`)).toContain('dns_error');
  dns.zone['late.example'] = ['127.0.0.1'];
  expect(await ask(`late.example:${far.port}`)).toBe('far');
  for (const host of ['far.example', 'far.example:0', 'far.example:70000'])
    expect((await connect(host)).status).toBe(400);
});

test('a request that may have arrived is not sent again', async () => {
  const { ask } = await start();
  const { address, connections } = await httpServer((request) => request.socket.destroy());
  expect([await ask(address), connections()]).toEqual([502, 1]);
});

test('requests share one look-up and one connection', async () => {
  const { ask, name, far, dns } = await start({}, { resolver: { minTtl: '1h', maxTtl: '1h' } });
  expect([await ask(name), await ask(name)]).toEqual(['far', 'far']);
  expect([dns.asked.sort(), far.connections()]).toEqual([['far.example A', 'far.example AAAA'], 1]);
});

test('a client that leaves during the look-up holds nothing', async () => {
  const { proxy, dns, metrics, settled } = await start({}, { resolver: { timeout: '1m' } });
  dns.zone['*'] = SILENT;
  const { request } = begin(proxy, { path: 'http://slow.example/' });
  request.end();
  await eventually(async () => expect(await metrics()).toContain('requests_in_flight 1\n'));
  request.socket.resetAndDestroy();
  await settled();
});

test('it does not call itself, under any name', async () => {
  const { proxy, dns, connect } = await start();
  const port = proxy.split(':')[1];
  dns.zone['self.example'] = ['127.0.0.1'];
  for (const host of ['127.0.0.1', 'self.example', '0.0.0.0', '[::ffff:7f00:1]'])
    expect((await connect(`${host}:${port}`)).text).toContain('proxy_loop_detected');
});

test('many hosts add no series, and one that gives way finishes its request', async () => {
  const { ask, dns, far, metrics, reload, settings } = await start();
  const held = [];
  const slow = await serve(createHttpServer((_, response) => held.push(response)));
  const answer = ask(slow.address);
  await eventually(() => expect(held).toHaveLength(1));
  dns.zone['*'] = ['127.0.0.1'];
  for (let i = 0; i < MAX_ORIGINS + 10; i++)
    expect(await ask(`h${i}.example:${far.port}`)).toBe('far');
  await eventually(() => expect(far.sockets.size).toBeLessThanOrEqual(MAX_ORIGINS));
  held[0].end('slow');
  expect(await answer).toBe('slow');

  await reload(settings);
  const text = await metrics();
  expect(text).toMatch(RegExp(`requests_total{upstream="\\(direct\\)".*} ${MAX_ORIGINS + 11}\n`));
  expect(text).not.toMatch(/example/);
});

test("only the cluster's own domain spells a Service", async () => {
  const { env } = await clusterWith({ stock: { http: 80 } });
  const upstreams = { stock: { service: 'stock', load: false } };
  const resolver = { search: ['default.svc.corp.example'] };
  const { ask } = await start({}, { upstreams, resolver, env });
  const domains = ['cluster.local', 'corp.example', 'clusterset.local'];
  expect(await Promise.all(domains.map((each) => ask(`stock.default.svc.${each}`)))).toEqual([
    'stock:http',
    'stock:http',
    502,
  ]);
});

describe('beside routes', () => {
  test.each([{ upstream: 'orders' }, { routes: [{ split: { orders: 1 } }] }])(
    'the default %j does not take an unknown host',
    async (listener) => {
      const { ask, name, proxy } = await start(listener);
      expect([await ask(name), (await send(proxy)).body]).toEqual(['far', 'orders']);
    },
  );

  test('a split with no match does not take another upstream', async () => {
    const { ask } = await start({ routes: [{ split: { orders: 1 } }] });
    expect(await ask('search')).toBe('search');
  });

  test('a guard on its host holds, and one on the upstreams is not in its way', async () => {
    const { ask, connect, name, far } = await start({
      routes: [
        { match: { host: 'far.example', prefix: '/admin' }, respond: { status: 403 } },
        { match: { prefix: '/private' }, upstream: 'orders', rateLimit: { rate: '1/m' } },
      ],
    });
    expect([await ask(name, '/admin'), await ask(name, '/ADMIN'), await ask(name)]).toEqual([
      403,
      400,
      'far',
    ]);
    const statuses = [];
    for (const host of [name, 'orders:80', far.address])
      statuses.push((await connect(host)).status);
    expect(statuses).toEqual([403, 403, 200]);
  });
});

test('a reload turns it off and on', async () => {
  const { ask, name, reload, settings } = await start();
  await reload({ ...settings, listeners: [FREE] });
  expect(await ask(name)).toBe(404);
  await reload(settings);
  expect(await ask(name)).toBe('far');
});

describe('the setting', () => {
  const read = (listeners, env = {}) =>
    parseConfig({ listeners, upstreams: { a: { service: 'a' } } }, env).listeners;

  test.each([
    [{ listen: ':80' }, 'needs a listener on loopback'],
    [{ protocol: 'tcp' }, 'needs protocol: http'],
  ])('is refused with %j', (listener, message) => {
    expect(() => read([{ ...listener, upstream: 'a', unknownHosts: 'direct' }])).toThrow(message);
  });

  test('has its default from a variable, where a listener routes by Host', () => {
    const listeners = [
      FREE,
      { ...FREE, unknownHosts: 'refuse' },
      { ...FREE, upstream: 'a' },
      { listen: ':0', routes: [{ upstream: 'a' }] },
    ];
    const all = read(listeners, { PLIMSOLL_UNKNOWN_HOSTS: 'direct' });
    expect(all.map((each) => each.unknownHosts)).toEqual(['direct', 'refuse', 'refuse', 'refuse']);
    expect(() => read([FREE], { PLIMSOLL_UNKNOWN_HOSTS: 'yes' })).toThrow('PLIMSOLL_UNKNOWN_HOSTS');
  });
});
