import { AdminClient } from '../../src/observe/admin/client.js';
import { TrafficCounts } from '../../src/observe/telemetry/traffic-counts.js';
import { QUIET_RUNTIME } from '../../src/support/runtime.js';
import { parseAddress } from '../../src/wire/net/address.js';
import { begin, rawClient, send } from '../support/clients.js';
import { idOf, mounted, sendAs, trustDomain } from '../support/identities.js';
import { recordingServer } from '../support/servers.js';
import { FREE, startSidecar } from '../support/sidecar.js';
import { eventually } from '../support/wait.js';
import { callee } from './support.js';

const PARTNER = 'spiffe://partner.example';
const only = (callers, more = {}) => ({ access: { callers, ...more } });

let shop, inventory, checkout, frontend;
beforeAll(async () => {
  shop = await trustDomain();
  [inventory, checkout, frontend] = await Promise.all(
    ['inventory', 'checkout', 'frontend'].map((name) => shop.svid(`shop/${name}`)),
  );
});

test.each([
  ['shop/checkout', 'shop/checkout', 200],
  [idOf('shop/checkout'), 'shop/checkout', 200],
  ['shop/*', 'shop/checkout', 200],
  ['*', 'billing/api', 200],
  ['shop/*', 'shopping/checkout', 403],
  ['shop/checkout', 'billing/checkout', 403],
])('callers: %s gives %s a %d', async (pattern, name, status) => {
  const pod = await callee(inventory, { routes: [only(pattern)] });
  expect((await sendAs(await shop.svid(name), pod.address)).status).toBe(status);
});

test('a plain caller is refused, and so is another spelling of the path', async () => {
  const routes = [{ match: { prefix: '/stock' }, ...only('shop/checkout') }];
  const pod = await callee(inventory, { mtls: 'optional', routes });
  expect((await send(pod.address, '/stock')).body).toContain('a caller with no identity may not');
  expect((await sendAs(frontend, pod.address, { path: '/STOCK' })).status).toBe(400);
  expect(pod.app.requests).toEqual([]);
});

test('a caller of another trust domain reaches only the routes that name it', async () => {
  const partner = await trustDomain(PARTNER);
  const routes = [
    { match: { prefix: '/feed' }, ...only(`${PARTNER}/ns/feeds/*`) },
    { match: { prefix: '/any' }, ...only('*', { dryRun: true }) },
  ];
  const pod = await callee({ ...inventory, ca: shop.root.cert + partner.root.cert }, { routes });
  const feeder = await partner.svid('feeds/daily');
  const statuses = ['/feed', '/any', '/'].map(
    async (path) => (await sendAs(feeder, pod.address, { path })).status,
  );
  expect(await Promise.all(statuses)).toEqual([200, 403, 403]);
  await expect(sendAs(await partner.svid('shop/checkout'), pod.address)).rejects.toThrow();
});

test('the refusal, the log, tap and a metric name the caller, and dryRun refuses nobody', async () => {
  const routes = [
    { match: { prefix: '/dry' }, ...only('shop/checkout', { dryRun: true }) },
    only('shop/checkout'),
  ];
  const pod = await callee(inventory, { mtls: 'optional', routes }, { log: { access: true } });
  const admin = new AdminClient({ listen: parseAddress(pod.admin) }, QUIET_RUNTIME);
  const { signal } = new AbortController();
  const tap = await admin.openTap(new URLSearchParams(), signal);

  expect((await sendAs(frontend, pod.address)).body).toContain(idOf('shop/frontend'));
  expect((await sendAs(frontend, pod.address, { path: '/dry' })).status).toBe(200);
  await sendAs(checkout, pod.address);
  await send(pod.address, '/dry');
  await pod.settled();

  const expected = [
    [idOf('shop/frontend'), 'refused'],
    [idOf('shop/frontend'), 'would-refuse'],
    [idOf('shop/checkout'), 'passed'],
    ['none', 'would-refuse'],
  ];
  const callers = expected.map(([caller]) => ({ caller }));
  expect(pod.logs.filter(({ msg }) => msg === 'request')).toMatchObject(callers);
  expect((await admin.collect(tap, signal)).requests).toMatchObject(callers);
  for (const [caller, access] of expected)
    expect(await pod.metrics()).toContain(`caller="${caller}",access="${access}"} 1\n`);
});

test('the metric names 200 callers, and never loses sight of the plain ones', () => {
  const counts = new TrafficCounts();
  const count = (id) => {
    const peer = { principal: id && { id }, mtls: { mode: 'optional' } };
    counts.request({ request: { peer }, upstream: 'a', tries: 1, durationMs: 1 });
  };
  for (let i = 0; i < 1000; i++) count(idOf(`shop/${i}`));
  count(undefined);
  const { callers } = counts.byUpstream.get('a');
  expect([callers.size, callers.get('other').get('passed')]).toEqual([202, 800]);
  expect(callers.has('none')).toBe(true);
});

test('a caller that is refused gets no decline in place of that', async () => {
  const app = await recordingServer('', () => undefined);
  const entry = { mtls: 'optional', maxInFlight: 1 };
  const routes = [{ match: { prefix: '/stock' }, ...only('shop/checkout') }];
  const pod = await callee(inventory, { ...entry, routes }, { app });
  begin(pod.address).request.end();
  await eventually(() => expect(app.requests).toHaveLength(1));

  const name = 'plimsoll-0123abcd';
  const headers = { via: `1.1 ${name}`, 'plimsoll-accept-wait': `1; caller=${name}` };
  const offer = { path: '/stock', headers };
  expect((await sendAs(checkout, pod.address, offer)).status).toBe(503);
  expect((await sendAs(frontend, pod.address, offer)).status).toBe(403);
});

test("nobody gets another caller's cached answer", async () => {
  const app = await recordingServer('', ({ headers }, response) => {
    response.setHeader('Cache-Control', 'public, max-age=600');
    response.end(headers['x-forwarded-client-cert'].split('/').at(-1));
  });
  const routes = [{ ...only(['shop/checkout', 'shop/inventory']), cache: true }];
  const pod = await callee(inventory, { routes }, { app });
  const answers = [];
  for (const who of [checkout, checkout, inventory, frontend])
    answers.push(await sendAs(who, pod.address));
  expect(answers).toMatchObject([
    { body: 'checkout' },
    { body: 'checkout' },
    { body: 'inventory' },
    { status: 403 },
  ]);
  expect(app.requests).toHaveLength(2);
});

test('$caller is a variable, and caller a key that a plain caller does not escape', async () => {
  const route = {
    requestHeaders: { set: { 'X-Caller': '$caller' } },
    rateLimit: { rate: '1/h', key: 'caller' },
  };
  const pod = await callee(inventory, { mtls: 'optional', routes: [route] });
  const statuses = [];
  for (const who of [checkout, checkout, frontend, undefined, undefined])
    statuses.push((await (who ? sendAs(who, pod.address) : send(pod.address))).status);
  expect(statuses).toEqual([200, 429, 200, 200, 429]);
  expect(pod.app.requests.map(({ headers }) => headers['x-caller'])).toEqual([
    idOf('shop/checkout'),
    idOf('shop/frontend'),
    undefined,
  ]);
});

describe('a client cannot say who it is', () => {
  const forged = { 'X-Forwarded-Client-Cert': 'URI=forged', x_forwarded_client_cert: 'URI=forged' };

  test('nor hide it', async () => {
    const pod = await callee(inventory);
    const headers = { ...forged, Connection: 'x-forwarded-client-cert' };
    await sendAs(frontend, pod.address, { headers });
    const [{ rawHeaders }] = pod.app.requests;
    expect(rawHeaders.filter((text) => text.includes('URI='))).toEqual([
      `By=${idOf('shop/inventory')};URI=${idOf('shop/frontend')}`,
    ]);
  });

  test('on any port, in a trailer, or to the server that decides', async () => {
    const [app, judge] = [await recordingServer(), await recordingServer()];
    const routes = [{ auth: { request: { url: judge.url } } }];
    const { inbound } = await startSidecar({
      identity: mounted(inventory).files,
      inbound: [
        { ...FREE, app: app.address, mtls: 'optional', routes },
        { ...FREE, app: app.address },
      ],
    });
    for (const address of inbound) await send(address, '/', { headers: forged });
    const head = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n';
    const client = await rawClient(
      inbound[1],
      `${head}0\r\nX-Forwarded-Client-Cert: forged\r\n\r\n`,
    );
    await client.receives(/ 200 /);
    expect([app.requests.length, judge.requests.length]).toEqual([3, 1]);
    expect(JSON.stringify([app.requests, judge.requests])).not.toContain('forged');
  });

  test("but with no identity, a mesh's header passes", async () => {
    const app = await recordingServer();
    const { inbound } = await startSidecar({ inbound: [{ ...FREE, app: app.address }] });
    await send(inbound[0], '/', { headers: forged });
    expect(app.requests[0].headers['x-forwarded-client-cert']).toBe('URI=forged');
  });
});
