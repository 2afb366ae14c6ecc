import { randomBytes } from 'node:crypto';
import { RetryBudget } from '../../../src/traffic/exchange/retry.js';
import { send, tally } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { deadAddress, httpServer, rawServer, recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';

const CHUNKED = { 'Transfer-Encoding': 'chunked' };

/** Two backends, of which whichever is asked first misbehaves, once. */
async function failingOnce(misbehave, upstream = {}) {
  const got = [];
  const respond = (request, response) => {
    got.push(request.socket.localPort);
    if (got.length === 1) misbehave(request, response);
    else response.end('ok');
  };
  const servers = [await recordingServer('', respond), await recordingServer('', respond)];
  return {
    ...(await proxyTo(servers, upstream)),
    got,
    bodies: () => servers.flatMap(({ requests }) => requests.map(({ body }) => body)),
  };
}

const hangUp = (request) => request.socket.destroy();

test('a request that never reached a backend goes to another, whatever its method and size', async () => {
  const live = await recordingServer();
  const { proxy, settled } = await proxyTo([await deadAddress(), await deadAddress(), live], {
    retry: { minPerSecond: 0, budget: '0%' },
  });
  const body = randomBytes(1 << 20);
  for (let i = 0; i < 10; i++)
    expect((await send(proxy, '/', { method: 'POST', body })).body).toBe('ok');
  expect(live.requests.filter((request) => request.body.equals(body))).toHaveLength(10);
  await settled();
});

test.each([
  ['GET', {}],
  ['PUT', { method: 'PUT', body: 'same' }],
  ['a streamed PUT', { method: 'PUT', body: 'same', headers: CHUNKED }],
  ['a PUT of 64 KiB', { method: 'PUT', body: 'x'.repeat(64 * 1024) }],
  ['a PUT of 4 MiB', { method: 'PUT', body: 'x'.repeat(4 << 20) }],
])('%s that may have arrived is tried on another backend', async (_name, options) => {
  const { proxy, got, bodies, metrics } = await failingOnce(hangUp);
  expect((await send(proxy, '/', options)).body).toBe('ok');
  expect(new Set(got).size).toBe(2);
  expect(bodies().map(String)).toEqual(Array(2).fill(options.body ?? ''));
  expect(await metrics()).toContain('plimsoll_retries_total{upstream="orders"} 1');
});

test.each([
  ['POST', { method: 'POST', body: 'x' }, {}],
  ['PATCH', { method: 'PATCH', body: 'x' }, {}],
  ['a PUT beyond 4 MiB', { method: 'PUT', body: Buffer.alloc((4 << 20) + 1) }, {}],
  [
    'a PUT beyond retry.maxBody',
    { method: 'PUT', body: Buffer.alloc(64 * 1024 + 1) },
    { retry: { maxBody: '64KiB' } },
  ],
  ['GET with attempts: 0', {}, { retry: { attempts: 0 } }],
])('%s that may have arrived is not', async (_name, options, upstream) => {
  const { proxy, got } = await failingOnce(hangUp, upstream);
  expect((await send(proxy, '/', options)).status).toBe(502);
  expect(got).toHaveLength(1);
});

test('nor is one whose answer has begun', async () => {
  const { proxy, got } = await failingOnce((request, response) =>
    response.write('start', () => hangUp(request)),
  );
  await expect(send(proxy)).rejects.toThrow();
  expect(got).toHaveLength(1);
});

describe('a kept-alive connection that closes under a request', () => {
  async function stale() {
    const heads = [];
    const backend = await rawServer((socket, head, index) => {
      heads.push(head);
      if (index > 0) socket.destroy();
      else socket.write('HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok');
    });
    return { ...(await proxyTo(backend, { retry: { minPerSecond: 0, budget: '0%' } })), heads };
  }

  test.each([
    ['GET', {}],
    ['DELETE', { method: 'DELETE', headers: { 'Content-Length': 0 } }],
  ])('is hidden with a single backend and no budget (%s)', async (_name, options) => {
    const { proxy, backends } = await stale();
    await Promise.all([1, 2, 3].map(() => send(proxy, '/', options)));
    for (let i = 0; i < 10; i++) expect((await send(proxy, '/', options)).body).toBe('ok');
    expect(await backends()).toMatchObject([{ failures: 0, inFlight: 0 }]);
  });

  test('never delivers a POST twice', async () => {
    const { proxy, heads } = await stale();
    await send(proxy);
    expect((await send(proxy, '/', { method: 'POST' })).status).toBe(502);
    expect(heads.filter((head) => head.startsWith('POST'))).toHaveLength(1);
  });
});

describe('statuses and time-outs', () => {
  const busy = (_request, response) => response.writeHead(503).end('busy');
  const onStatus = { retry: { statuses: ['502-504'] } };

  test('a status is retried only where that is set, and only if the method is idempotent', async () => {
    expect((await send((await failingOnce(busy)).proxy)).body).toBe('busy');
    expect((await send((await failingOnce(busy, onStatus)).proxy)).body).toBe('ok');
    expect(
      (await send((await failingOnce(busy, onStatus)).proxy, '/', { method: 'POST' })).body,
    ).toBe('busy');
  });

  test("when the tries are used up, the client gets the backend's last answer", async () => {
    const backend = await recordingServer('', busy);
    const { proxy, settled } = await proxyTo(backend, onStatus);
    expect(await send(proxy)).toMatchObject({ status: 503, body: 'busy' });
    expect(backend.requests).toHaveLength(3);
    await settled();
  });

  test.each([
    [false, 1],
    [true, 3],
  ])('with onTimeout: %s, a slow head is tried %d times', async (onTimeout, requests) => {
    const silent = await httpServer(() => undefined);
    const { proxy, backends } = await proxyTo(silent, {
      timeouts: { headers: '20ms' },
      retry: { onTimeout },
    });
    expect((await send(proxy)).status).toBe(504);
    expect(await backends()).toMatchObject([{ requests }]);
  });
});

describe('the budget', () => {
  test('stops a storm', async () => {
    const backend = await rawServer((socket) => socket.destroy());
    const { proxy } = await proxyTo(backend, { retry: { minPerSecond: 0 } });
    await tally(proxy, 100);
    expect(backend.connections()).toBeGreaterThan(100);
    expect(backend.connections()).toBeLessThanOrEqual(121);
  });

  test('is a floor plus a share of the last ten seconds', () => {
    const clock = new FakeClock();
    const budget = new RetryBudget({ budget: 0.2, minPerSecond: 1 }, clock);
    const available = () => Array.from({ length: 100 }).filter(() => budget.take()).length;
    expect(available()).toBe(10);
    for (let i = 0; i < 100; i++) budget.onRequest();
    clock.tick(5000);
    expect(available()).toBe(20);
    clock.tick(60_000);
    expect(available()).toBe(10);
  });
});
