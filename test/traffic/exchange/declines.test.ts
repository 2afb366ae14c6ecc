import { begin, http2Client, send, send2 } from '../../support/clients.js';
import { http2Server, httpServer, recordingServer } from '../../support/servers.js';
import { FREE, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const FIELD = 'plimsoll-accept-wait';
const GRPC = { ':method': 'POST', ':path': '/a.B/C', 'content-type': 'application/grpc' };

/** An app behind an inbound entry. `occupy` gives it a request, from another client, that it holds. */
async function pod(name, entry = { maxInFlight: 1 }) {
  const [held, seen] = [[], []];
  const app = await recordingServer(name, (request, response) => {
    if (request.url === '/held') return held.push(response);
    seen.push(app.requests.at(-1));
    response.end(name);
  });
  const sidecar = await startSidecar({ inbound: [{ ...FREE, app: app.address, ...entry }] });
  const [address] = sidecar.inbound;
  const status = async () => (await sidecar.sidecar.status()).inbound[0];
  async function occupy() {
    const before = held.length;
    begin(address, { path: '/held' }).request.end();
    await eventually(() => expect(held).toHaveLength(before + 1));
  }
  const free = () => held.splice(0).forEach((response) => response.end());
  return { ...sidecar, address, seen, status, occupy, free };
}

/** It goes round the pods whatever they report, and has had one poll of each. */
async function callerOf(pods, upstream = {}, settings = {}) {
  const orders = {
    servers: pods.map((each) => each.address),
    policy: 'round-robin',
    load: { interval: '1m', timeout: '30s' },
    timeouts: { connect: '30s' },
    ...upstream,
  };
  const caller = await startSidecar({ upstreams: { orders }, log: { access: true }, ...settings });
  const declines = async () => (await caller.backends()).map((each) => each.declines);
  return { ...caller, declines };
}

test('a busy pod hands a POST back, and that is no failure, retry or error', async () => {
  const [busy, idle] = [await pod('busy'), await pod('idle')];
  const caller = await callerOf([busy, idle], {
    retry: { attempts: 0, budget: '0%', minPerSecond: 0 },
  });
  await busy.occupy();
  await eventually(async () => expect((await busy.status()).serviceMs).toBeGreaterThan(500));
  for (let i = 0; i < 8; i++) {
    const answer = await send(caller.proxy, '/', { method: 'POST', body: `order ${i}` });
    expect(answer).toMatchObject({ status: 200, body: 'idle' });
    expect(answer.rawHeaders.join()).not.toMatch(/proxy-status|load-metrics/i);
  }

  expect(idle.seen.map(({ body }) => String(body))).toEqual(
    [0, 1, 2, 3, 4, 5, 6, 7].map((i) => `order ${i}`),
  );
  expect(idle.seen.filter(({ headers }) => FIELD in headers)).toEqual([]);
  const [{ declines, ...first }] = await caller.backends();
  expect(declines).toBeGreaterThanOrEqual(4);
  expect(first).toMatchObject({ state: 'healthy', failures: 0, load: 1 });
  expect((await busy.status()).declines).toBe(declines);
  await caller.settled();

  const metrics = await caller.metrics();
  expect(metrics).toContain(`plimsoll_declines_total{upstream="orders"} ${declines}\n`);
  expect(metrics).toContain('plimsoll_retries_total{upstream="orders"} 0\n');
  expect(await busy.metrics()).toMatch(
    new RegExp(`^plimsoll_inbound_declines_total.* ${declines}$`, 'm'),
  );
  expect(metrics + (await busy.metrics())).not.toContain('code="503"');
  const lines = caller.logs.filter((line) => line.declines);
  expect(lines).toMatchObject(Array(declines).fill({ declines: 1, tries: 1, status: 200 }));
  // A decline leaves its connection fit for the next.
  expect(await busy.metrics()).toMatch(/^plimsoll_client_connections [23]$/m);
});

test('so does one with no limit, once its wait is far beyond that of the others', async () => {
  const pods = [
    await pod('busy', {}),
    ...(await Promise.all(['a', 'b', 'c', 'd'].map((name) => pod(name, {})))),
  ];
  const caller = await callerOf(pods);
  await pods[0].occupy();
  await eventually(async () => expect((await pods[0].status()).serviceMs).toBeGreaterThan(500));
  for (let i = 0; i < 5; i++) await send(caller.proxy);
  expect(pods[0].seen).toEqual([]);
  expect(await caller.declines()).toEqual([expect.any(Number), 0, 0, 0, 0]);
});

test('an idle fleet declines nothing', async () => {
  const caller = await callerOf([await pod('a'), await pod('b')]);
  for (let i = 0; i < 50; i++) await send(caller.proxy);
  expect(await caller.declines()).toEqual([0, 0]);
});

test.each([
  [2, 3, 2],
  [5, 3, 3],
  [5, 1, 1],
])(
  'of %d busy pods, with declines: %d, %d decline, and the last try waits',
  async (count, declines, total) => {
    const pods = await Promise.all(Array.from({ length: count }, () => pod('late')));
    const caller = await callerOf(pods, { declines });
    for (const each of pods) await each.occupy();
    const answer = send(caller.proxy, '/', { method: 'POST', body: 'x' });
    await eventually(async () => {
      const waiting = await Promise.all(pods.map(async (each) => (await each.status()).waiting));
      expect(waiting).toContain(1);
    });
    for (const each of pods) each.free();
    expect((await answer).body).toBe('late');
    expect((await caller.declines()).reduce((sum, each) => sum + each)).toBe(total);
    expect(pods.flatMap(({ seen }) => seen)).toHaveLength(1);
  },
);

describe('a request is never declined', () => {
  const big = 'x'.repeat(64 * 1024 + 1);

  test.each([
    ['with declines: 0', { declines: 0 }, {}],
    ['with no reports', { load: false }, {}],
    ['with a hash key', { policy: 'hash', hashKey: 'path' }, {}],
    ['with a large body', {}, { method: 'POST', body: big }],
    ['with a body that is not kept', { retry: { maxBody: '1B' } }, { method: 'POST', body: 'xx' }],
    [
      'that waits to be told to continue',
      {},
      { method: 'POST', body: 'x', headers: { Expect: '100-continue' } },
    ],
  ])('%s', async (_name, upstream, request) => {
    const pods = [await pod('a'), await pod('b')];
    await waitsAtBusyPod(pods, await callerOf(pods, upstream), request);
  });

  test('in a sticky session', async () => {
    const pods = [await pod('a'), await pod('b')];
    const caller = await callerOf(pods, { sticky: true });
    const [cookie] = (await send(caller.proxy)).headers['set-cookie'][0].split(';');
    await waitsAtBusyPod(pods, caller, { headers: { cookie } });
  });

  test('for the sake of a backup or the fallback', async () => {
    const [only, backup] = [await pod('only'), await pod('backup')];
    const servers = [only.address, { address: backup.address, backup: true }];
    await waitsAtBusyPod([only], await callerOf([], { servers, fallback: backup.address }), {});
  });

  test("on an app's own word, or one that another proxy passed on", async () => {
    const pods = [await pod('a'), await pod('b')];
    const headers = { [FIELD]: '0; caller=plimsoll-00000000', Via: '1.1 plimsoll-00000000' };
    await waitsAtBusyPod(pods, await callerOf(pods, { declines: 0 }), { headers });
    const passedOn = { ...headers, Via: `${headers.Via}, 1.1 plimsoll-11111111` };
    await waitsAtBusyPod([pods[0]], { proxy: pods[0].address }, { headers: passedOn });
    expect(pods.flatMap(({ seen }) => seen).filter((request) => FIELD in request.headers)).toEqual(
      [],
    );
  });

  async function waitsAtBusyPod(pods, { proxy }, request) {
    const all = async (key) =>
      (await Promise.all(pods.map((each) => each.status()))).map((it) => it[key]);
    for (const each of pods) await each.occupy();
    const answer = send(proxy, '/', request);
    await eventually(async () => expect(await all('waiting')).toContain(1));
    for (const each of pods) each.free();
    expect((await answer).status).toBe(200);
    expect(await all('declines')).toEqual(pods.map(() => 0));
  }
});

test('a backend with no inbound entry is never asked', async () => {
  const plain = await recordingServer('0');
  const caller = await callerOf([plain, await pod('paired')]);
  for (let i = 0; i < 4; i++) await send(caller.proxy);
  expect(plain.requests.filter(({ url }) => url === '/')).toHaveLength(2);
  expect(plain.requests.filter(({ headers }) => FIELD in headers)).toEqual([]);
});

test("an app that gives a decline's words has not declined", async () => {
  let posts = 0;
  const mimic = async () => {
    const app = await httpServer(({ headers }, response) => {
      const status = `plimsoll; error=connection_limit_reached; caller=${/plimsoll-\w+/.exec(headers.via)[0]}`;
      posts++;
      response.writeHead(503, { 'Proxy-Status': status }).end();
    });
    return {
      address: (await startSidecar({ inbound: [{ ...FREE, app: app.address }] })).inbound[0],
    };
  };
  const caller = await callerOf([await mimic(), await mimic()]);
  expect((await send(caller.proxy, '/', { method: 'POST', body: 'x' })).status).toBe(503);
  expect(posts).toBe(1);
});

test('a gRPC call is handed back, and goes on with the time that it has left', async () => {
  const calls = [];
  async function grpcPod(name) {
    const app = await http2Server((stream, headers) => {
      calls.push({ name, headers });
      if (headers[':path'] === '/held') return;
      stream.respond({ ':status': 200, 'grpc-status': '0', 'x-pod': name }, { endStream: true });
    });
    const inbound = [{ ...FREE, app: app.address, protocol: 'http2', maxInFlight: 1 }];
    return { address: (await startSidecar({ inbound })).inbound[0] };
  }
  const [busy, idle] = [await grpcPod('busy'), await grpcPod('idle')];
  const caller = await callerOf([busy, idle], { protocol: 'http2' });
  void send2(http2Client(busy.address), { ...GRPC, ':path': '/held' }, 'x');
  await eventually(() => expect(calls).toHaveLength(1));

  const session = http2Client(caller.proxy);
  for (let i = 0; i < 4; i++) {
    const { headers } = await send2(session, { ...GRPC, 'grpc-timeout': '1H' }, 'x');
    expect(headers).toMatchObject({ 'grpc-status': '0', 'x-pod': 'idle' });
  }
  expect((await caller.declines())[0]).toBeGreaterThanOrEqual(2);
  expect(calls.slice(1).some(({ headers }) => headers['grpc-timeout'] !== '1H')).toBe(true);
  expect(calls.filter(({ headers }) => FIELD in headers)).toEqual([]);
});
