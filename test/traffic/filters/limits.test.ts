import { Download } from '../../../src/traffic/exchange/download.js';
import { Pacer } from '../../../src/traffic/filters/bandwidth/pacer.js';
import { contextOf } from '../../support/context.js';
import { begin, http2Client, rawClient, send2 } from '../../support/clients.js';
import { echoUpgrades, filtered, GRPC, UPGRADE } from '../../support/filters.js';
import { FakeClock } from '../../support/runtime.js';
import { http2Server } from '../../support/servers.js';
import { eventually, gate } from '../../support/wait.js';

async function statuses(it, count, ...request) {
  const all = [];
  while (all.length < count) all.push(await it.statusOf(...request));
  return all;
}

describe('rateLimit', () => {
  test('lets a burst pass, says when to come back, and then does', async () => {
    const clock = new FakeClock();
    const it = await filtered({ rateLimit: { rate: '6/m', burst: 2 } }, { clock });
    expect(await statuses(it, 5)).toEqual([200, 200, 200, 429, 429]);
    expect((await it.ask()).headers['retry-after']).toBe('10');
    clock.tick(10_000);
    expect(await statuses(it, 2)).toEqual([200, 429]);
  });

  test('counts each key by itself, and a request with none not at all', async () => {
    const it = await filtered({ rateLimit: { rate: '1/h', key: 'header:x-user', status: 503 } });
    expect(await statuses(it, 2, '/', { 'x-user': 'a' })).toEqual([200, 503]);
    expect(await statuses(it, 2, '/', { 'x-user': 'b' })).toEqual([200, 503]);
    expect(await statuses(it, 2)).toEqual([200, 200]);
  });

  test('holds a burst back to the rate, and sends nothing for a client that has left', async () => {
    const clock = new FakeClock();
    const it = await filtered({ rateLimit: { rate: '1/s', burst: 5, delay: true } }, { clock });
    const delayed = (count) =>
      eventually(async () => expect(await it.metrics()).toContain(`event="delayed"} ${count}`));
    await it.ask('/first');
    const second = it.ask('/second');
    await delayed(1);
    const leaver = await rawClient(it.address, 'GET /third HTTP/1.1\r\nHost: a\r\n\r\n');
    await delayed(2);
    leaver.socket.resetAndDestroy();
    await eventually(async () => expect(await it.metrics()).toContain('code="499"'));
    await clock.advance(999);
    expect(it.app.requests).toHaveLength(1);
    await clock.advance(1);
    await second;
    await clock.advance(1000);
    await it.settled();
    expect(it.app.requests.map(({ url }) => url)).toEqual(['/first', '/second']);
  });

  test('in a dry run only counts and logs', async () => {
    const it = await filtered(
      { rateLimit: { rate: '1/h', dryRun: true } },
      { log: { access: true } },
    );
    expect(await statuses(it, 3)).toEqual([200, 200, 200]);
    expect(await it.metrics()).toContain('{filter="rateLimit",event="would-refuse"} 2');
    expect(it.logs.filter(({ rateLimit }) => rateLimit === 'would-refuse')).toHaveLength(2);
  });
});

test('concurrency counts a tunnel until it closes, also across a reload', async () => {
  const it = await filtered({ concurrency: { max: 1 } });
  echoUpgrades(it.app);
  const tunnel = await rawClient(it.address, UPGRADE);
  await tunnel.receives('101');
  await it.reroute({ concurrency: { max: 1 }, maxBody: '1MB' });
  expect(await it.statusOf()).toBe(429);
  tunnel.socket.resetAndDestroy();
  await it.settled();
  expect(await statuses(it, 2)).toEqual([200, 200]);
});

describe('maxBody', () => {
  const post = (size, headers = {}) => ['/', headers, { method: 'POST', body: 'x'.repeat(size) }];
  const CHUNKED = { 'transfer-encoding': 'chunked' };

  test.each([{}, CHUNKED])('with %j takes a body up to its size, and no more', async (headers) => {
    const it = await filtered({ maxBody: '100kB' });
    expect(await it.statusOf(...post(100_000, headers))).toBe(200);
    expect(await it.statusOf(...post(100_001, headers))).toBe(413);
    await it.settled();
    expect(it.app.requests.flatMap(({ body }) => body?.length ?? [])).toEqual([100_000]);
    expect(await it.backends()).toMatchObject([{ failures: 0 }]);
  });

  test('refuses before a client that asks first has sent anything', async () => {
    const it = await filtered({ maxBody: '1B' });
    const head = 'PUT / HTTP/1.1\r\nHost: a\r\nContent-Length: 9\r\nExpect: 100-continue\r\n\r\n';
    await (await rawClient(it.address, head)).receives(/^HTTP\/1.1 413/);
  });

  test('ends a gRPC stream that has begun its answer with a status', async () => {
    const server = await http2Server((stream) => stream.resume().respond({ ':status': 200 }));
    const it = await filtered({ maxBody: '10B' }, { app: { ...server, protocol: 'http2' } });
    const stream = http2Client(it.address).request(GRPC);
    stream.write('12345');
    stream.resume().on('response', () => stream.write('678901'));
    const trailers = await new Promise((resolve) => stream.on('trailers', resolve));
    expect(trailers['grpc-status']).toBe('8');
  });
});

describe('bandwidth', () => {
  test('gives the first bytes at once and the rest at the rate, and saves nothing up', async () => {
    const context = contextOf();
    const { clock } = context.resources;
    let sent = 0;
    const onEmpty = jest.fn();
    const count = ({ length }) => (sent += length);
    const pace = new Pacer({ rate: 1000, after: 500 }, clock);
    const paced = new Download({ write: count }, context, { pace });
    paced.watcher = { onDrain: onEmpty };
    expect(paced.write(Buffer.alloc(2550))).toBe(false);
    expect(sent).toBe(550);
    await clock.advance(1000);
    expect(sent).toBe(1550);
    await clock.advance(60_000);
    expect([sent, onEmpty.mock.calls.length]).toEqual([2550, 1]);
    paced.write(Buffer.alloc(1000));
    expect(sent).toBe(2600);
  });

  test('delivers each byte of an answer in order, in both versions', async () => {
    const bytes = Buffer.from(Array.from({ length: 600_000 }, (_, index) => index % 251));
    const respond = (_request, response) => response.end(bytes);
    const it = await filtered({ bandwidth: { rate: '3MB/s' } }, { respond });
    const answers = await Promise.all([it.ask(), it.ask(), send2(http2Client(it.address))]);
    expect(answers.map((answer) => answer.bytes.equals(bytes))).toEqual([true, true, true]);
    await it.settled();
  });

  test('holds a request until its last byte, and lets go when its client leaves', async () => {
    const route = { bandwidth: { rate: '100B/s' }, concurrency: { max: 1 } };
    const answered = gate();
    const respond = (_request, response) => response.end('x'.repeat(10_000), answered.open);
    const it = await filtered(route, { respond });
    const { request, answer } = begin(it.address);
    request.end();
    await Promise.all([answer, answered.opened]);
    expect(await it.statusOf()).toBe(429);
    request.socket.resetAndDestroy();
    await it.settled();
  });
});
