import { randomBytes } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { Backlog } from '../../../src/pod/report/backlog.js';
import { begin, http2Client, rawClient, send, send2 } from '../../support/clients.js';
import { filtered, PLACES } from '../../support/filters.js';
import { FakeClock } from '../../support/runtime.js';
import { httpServer, recordingServer } from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const PROMPT = { affinity: 'prompt' };
const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));
const chatOf = (content, more) =>
  JSON.stringify({ model: 'a', messages: [{ role: 'user', content }], ...more });
const post = (address, body, headers) => send(address, '/', { method: 'POST', body, headers });

/** Pods that answer with their number, but hold a request for /hold after its head. */
function startPods(count) {
  return Promise.all(
    times(count, (index) =>
      recordingServer('', ({ url }, response) => {
        if (url !== '/hold') response.end(String(index));
        else response.writeHead(200, { 'Content-Type': 'text/event-stream' }).flushHeaders();
      }),
    ),
  );
}

const heldBy = (pods) =>
  pods.map(({ requests }) => requests.filter(({ url }) => url === '/hold').length);

/** Gives the request once a pod has it. */
async function hold(address, pods, body, headers) {
  const total = () => heldBy(pods).reduce((sum, count) => sum + count);
  const before = total();
  const { request } = begin(address, { method: 'POST', path: '/hold', headers });
  request.end(body);
  await eventually(() => expect(total()).toBe(before + 1));
  return request;
}

async function withInbound(pods, entry = {}, more = {}) {
  const entryOf = ({ address }) => ({ ...FREE, app: address, streams: 'work', ...entry });
  return Promise.all(pods.map((pod) => startSidecar({ inbound: [entryOf(pod)], ...more })));
}

async function callerOf(sidecars) {
  const servers = sidecars.map(({ inbound }) => inbound[0]);
  return proxyTo(servers, { ...PROMPT, load: { interval: '1h', timeout: '30s' } });
}

test('callers agree on a pod for each key, and a pod that leaves moves only its own', async () => {
  const pods = await startPods(4);
  const placesBy = async ({ proxy }) => {
    const places = [];
    for (let i = 0; i < 40; i++) places.push((await post(proxy, chatOf(`Chat ${i}`))).body);
    return places;
  };
  const before = await placesBy(await proxyTo(pods, PROMPT));
  expect(await placesBy(await proxyTo(pods.toReversed(), PROMPT))).toEqual(before);
  expect(new Set(before).size).toBeGreaterThan(2);

  await pods[0].stop();
  const after = await placesBy(await proxyTo(pods, PROMPT));
  expect(after.filter((place, i) => place !== before[i] && before[i] !== '0')).toEqual([]);
  expect(after.join('')).toMatch(/^[123]{40}$/);
});

test.each([
  ['prompt', chatOf('Hot'), {}],
  ['header:x-user', '', { 'x-user': 'ada' }],
])(
  'with affinity: %s, a hot key spreads over a few pods, and comes back',
  async (affinity, body, headers) => {
    const pods = await startPods(8);
    // With time standing still, only the requests that are open count.
    const sidecar = await proxyTo(pods, { affinity }, {}, { clock: new FakeClock() });
    const own = (await post(sidecar.proxy, body, headers)).body;
    const held = [];
    for (let i = 0; i < 10; i++) held.push(await hold(sidecar.proxy, pods, body, headers));
    expect(heldBy(pods)[own]).toBeGreaterThan(1);
    expect(heldBy(pods).filter(Boolean).length).toBeLessThan(5);
    expect(heldBy(pods)[own]).toBeLessThan(10);

    for (const request of held) request.destroy();
    await sidecar.settled();
    expect((await post(sidecar.proxy, body, headers)).body).toBe(own);
  },
);

describe('with streams: work', () => {
  test("a pod that reads another caller's long prompt declines a short one", async () => {
    const pods = await startPods(3);
    const sidecars = await withInbound(pods);
    const [{ proxy, metrics }, short] = [await callerOf(sidecars), chatOf('Short')];
    const own = (await post(proxy, short)).body;
    await hold(sidecars[own].inbound[0], pods, 'b'.repeat(100_000));

    await eventually(async () => expect((await post(proxy, short)).body).not.toBe(own));
    expect(await metrics()).toMatch(/declines_total{upstream="orders"} [1-9]/);
    expect(await metrics()).toContain('affinity_requests_total{upstream="orders",pod="other"} 1\n');
    expect(
      JSON.stringify(pods.flatMap(({ requests }) => requests.map(({ headers }) => headers))),
    ).not.toContain('plimsoll-affinity');
  });

  test('a stream keeps its slot, and a declined body of 500 KB arrives whole', async () => {
    const pods = await startPods(2);
    const sidecars = await withInbound(pods, { maxInFlight: 1 });
    const [{ proxy }, body] = [
      await callerOf(sidecars),
      chatOf(randomBytes(250_000).toString('hex')),
    ];
    const own = Number((await post(proxy, body)).body);
    await hold(sidecars[own].inbound[0], pods, '');

    expect((await post(proxy, body)).body).toBe(String(1 - own));
    expect(pods[1 - own].requests.at(-1).body.toString()).toBe(body);
    expect((await sidecars[own].sidecar.status()).inbound).toMatchObject([
      { inFlight: 1, declines: 1 },
    ]);
  });

  test('a client that leaves before the answer has begun ends it on both hops, with no grace', async () => {
    const app = await recordingServer('', () => undefined);
    const limits = { halfCloseGrace: '1h' };
    const [{ inbound }] = await withInbound([app], {}, { limits });
    const { proxy } = await proxyTo(inbound, PROMPT, { limits });
    const body = chatOf('a');
    const client = await rawClient(
      proxy,
      `POST / HTTP/1.1\r\nHost: a\r\nContent-Length: ${body.length}\r\n\r\n${body}`,
    );
    await eventually(() => expect(app.requests).toHaveLength(1));
    client.socket.end();
    await eventually(() => expect(app.sockets.size).toBe(0));
  });
});

describe('a backlog', () => {
  function backlogOf() {
    const clock = new FakeClock();
    const backlog = new Backlog(clock);
    const ignore = () => undefined;
    const begin = (length, hint) => {
      let receiver;
      const request = {
        target: '/',
        body: { length },
        fields: hint ? ['plimsoll-affinity', hint] : [],
      };
      const send = backlog.layer((_attempt, _request, given) => void (receiver = given));
      const call = send({ context: { request } }, {}, { onHead: ignore, onData: ignore });
      const answer = (afterMs) => {
        clock.tick(afterMs);
        receiver.onHead({ status: 200, fields: [] });
        receiver.onData(Buffer.alloc(1));
        return call;
      };
      return { answer, call };
    };
    // A millisecond for 100 bytes.
    begin(9744, 'abc; bytes=9744').answer(100).cancel();
    return { backlog, begin, clock };
  }

  test('grows with the bytes that the server has not read before', () => {
    const { backlog, begin } = backlogOf();
    const waitWith = (...request) => {
      const { call } = begin(...request);
      const waitMs = backlog.waitMs(0);
      call.cancel();
      return Math.round(waitMs);
    };
    expect([waitWith(744), waitWith(49_744), waitWith(10_488, 'abc; bytes=10488')]).toEqual([
      20, 510, 20,
    ]);
    expect(backlog.waitMs(0)).toBe(0);
  });

  test("goes by the server's own gauge, since an answer that is not streamed shows no progress", () => {
    const { backlog, begin, clock } = backlogOf();
    times(10, () => begin(9744));
    const waitWith = (load) => {
      backlog.gauge = () => ({ load, atMs: clock.now() });
      return Math.round(backlog.waitMs(0));
    };
    expect([0, 2, 12].map(waitWith)).toEqual([100, 300, 1300]);
  });

  test('counts a cache for nothing where keys never come back, or one key is all', () => {
    const { backlog, begin } = backlogOf();
    const [known, fresh] = [
      { key: 'abc', bytes: 9744 },
      { key: 'f', bytes: 9744 },
    ];
    expect(backlog.savingMs(fresh)).toBeGreaterThan(100);
    times(40, (i) => begin(9744, `${i}; bytes=9744`).answer(100).cancel());
    expect([backlog.savingMs(fresh), backlog.savingMs(known) > 100]).toEqual([0, true]);
    times(8, () => begin(9744, 'abc; bytes=9744'));
    expect(backlog.savingMs(known)).toBe(0);
  });
});

describe('a body passes byte for byte', () => {
  const chat = chatOf('é'.repeat(100_000));
  test.each([
    ['with a prompt', chat, {}, 'preferred'],
    ['in chunks', chat, { 'transfer-encoding': 'chunked' }, 'preferred'],
    ['after 100 Continue', chat, { expect: '100-continue' }, 'preferred'],
    ['of 6 MB', chatOf('a'.repeat(6e6)), {}, 'preferred'],
    ['that is too large', chatOf('a'.repeat(9e6)), {}, 'unkeyed'],
    [
      'that proves too large',
      chatOf('a'.repeat(9e6)),
      { 'transfer-encoding': 'chunked' },
      'unkeyed',
    ],
    ['that is compressed', gzipSync(chat), { 'content-encoding': 'gzip' }, 'unkeyed'],
    ['that is no JSON', Buffer.concat([Buffer.from('a'), randomBytes(300_000)]), {}, 'unkeyed'],
    ['that is broken', chat.slice(0, -1), {}, 'unkeyed'],
    ['with no prompt', '{"model":"a"}', {}, 'unkeyed'],
  ])('%s', async (_name, body, headers, counted) => {
    const app = await recordingServer();
    const { proxy, metrics, settled } = await proxyTo(app, PROMPT);
    expect((await post(proxy, body, headers)).status).toBe(200);
    expect(app.requests[0].body.equals(Buffer.from(body))).toBe(true);
    await settled();
    expect(await metrics()).toContain(`pod="${counted}"} 1\n`);
    expect(await metrics()).toContain('plimsoll_memory_held_bytes 0\n');
  });

  test('over HTTP/2', async () => {
    const app = await recordingServer();
    const { proxy, metrics } = await proxyTo(app, PROMPT);
    expect((await send2(http2Client(proxy), { ':method': 'POST' }, chat)).status).toBe(200);
    expect(app.requests[0].body.toString()).toBe(chat);
    expect(await metrics()).toContain('time_to_first_token_seconds_count{upstream="orders"} 1\n');
  });

  test('when its client waits for an answer before it sends the rest', async () => {
    const app = await httpServer((request, response) => request.pipe(response));
    const { request, answer } = begin((await proxyTo(app, PROMPT)).proxy, { method: 'POST' });
    request.write('{"a":');
    const echo = await answer;
    request.end('1}');
    expect(Buffer.concat(await echo.toArray()).toString()).toBe('{"a":1}');
  });
});

test('uploads that stall hold a bounded amount, and free it when they leave', async () => {
  const app = await httpServer(() => undefined);
  const { proxy, metrics, settled } = await proxyTo(app, PROMPT, { log: { access: true } });
  const held = async () => Number(/held_bytes (\d+)/.exec(await metrics())[1]);
  const start = Buffer.from(`{"prompt":"${'a'.repeat(7e6)}`);
  const uploads = times(14, () => begin(proxy, { method: 'POST' }).request);
  for (const upload of uploads) upload.write(start);
  await eventually(() => expect(app.connections()).toBeGreaterThan(3));
  expect(await held()).toBeLessThan(100 * 2 ** 20);
  for (const upload of uploads) upload.socket.resetAndDestroy();
  await settled();
  expect(await held()).toBe(0);
});

test('no prompt is in the log, the metrics or the status', async () => {
  const sidecar = await proxyTo(await startPods(2), PROMPT, { log: { access: true } });
  await post(sidecar.proxy, chatOf('hunter2', { cache_salt: 'hunter2' }));
  await sidecar.settled();
  const all = JSON.stringify([
    sidecar.logs,
    await sidecar.metrics(),
    await sidecar.sidecar.status(),
  ]);
  expect(all).toMatch(/"msg":"request"/);
  expect(all).not.toContain('hunter2');
});

describe.each(PLACES)('match.model on %s', (place) => {
  test('chooses the route, and the request counts under its upstream', async () => {
    const large = await recordingServer('large');
    const route = { match: { model: ['llama-70b', 'adapter'] }, upstream: 'large' };
    const it = await filtered(route, { place, upstreams: { large } });
    const bodies = ['llama-70b', 'llama-8b', 'adapter'].map((model) =>
      chatOf('a'.repeat(200_000), { model }),
    );
    const answers = [];
    for (const body of [...bodies, 'plain', '']) answers.push((await post(it.address, body)).body);

    expect(answers).toEqual(['large', 'ok', 'large', 'ok', 'ok']);
    expect(large.requests.map(({ body }) => body.toString())).toEqual([bodies[0], bodies[2]]);
    await it.settled();
    expect(await it.metrics()).toContain('requests_total{upstream="large",code="200"} 2\n');
    expect(await it.heldBytes()).toBe(0);
  });

  test('lets no body that it cannot read around a guard', async () => {
    const it = await filtered(
      [
        { match: { prefix: '/files' } },
        { match: { model: 'secret' }, access: { deny: '0.0.0.0/0' } },
      ],
      { place },
    );
    const statusOf = async (...request) => (await post(it.address, ...request)).status;
    const secret = chatOf('a', { model: 'secret' });
    expect(await it.statusOf('/files', {}, { method: 'POST', body: 'an upload' })).toBe(200);
    expect(await statusOf(`{"model":"a",${secret.slice(1)}`)).toBe(403);
    expect(await statusOf(gzipSync(secret), { 'content-encoding': 'gzip' })).toBe(400);
    expect([await statusOf(chatOf('a')), await statusOf('{}'), await it.statusOf('/')]).toEqual([
      200, 200, 200,
    ]);
  });
});
