import { rawClient, send } from '../../support/clients.js';
import { httpServer, recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
const LIMITED = {
  status: 503,
  headers: { 'proxy-status': 'plimsoll; error=connection_limit_reached' },
};

async function busy(limits) {
  const held = [];
  const sidecar = await proxyTo(
    await httpServer((_request, response) => held.push(response)),
    {},
    { limits },
  );
  const first = send(sidecar.proxy);
  first.catch(() => undefined);
  await eventually(() => expect(held).toHaveLength(1));
  const waiting = (count) =>
    eventually(async () =>
      expect(await sidecar.metrics()).toContain(`requests_waiting ${count}\n`),
    );
  return { ...sidecar, held, first, waiting };
}

test('beyond limits.inFlight a request waits its turn, and beyond limits.waiting it gets 503', async () => {
  const { proxy, held, waiting, settled } = await busy({
    inFlight: 1,
    waiting: 1,
    waitTimeout: '1h',
  });
  const second = send(proxy, '/', { method: 'POST', body: 'x' });
  await waiting(1);
  expect(await send(proxy)).toMatchObject(LIMITED);
  held[0].end();
  await eventually(() => held[1].end('second'));
  expect((await second).body).toBe('second');
  await settled();
});

test('a request waits no longer than limits.waitTimeout', async () => {
  const { proxy } = await busy({ inFlight: 1, waitTimeout: '20ms' });
  expect(await send(proxy)).toMatchObject(LIMITED);
});

test('a client that leaves gives up its place in the queue', async () => {
  const { proxy, waiting } = await busy({ inFlight: 1, waitTimeout: '1h' });
  const client = await rawClient(proxy, GET);
  await waiting(1);
  client.socket.resetAndDestroy();
  await waiting(0);
});

test('beyond limits.connections a client gets 503, until one closes; the probes still answer', async () => {
  const { proxy, probes, held, first } = await busy({ connections: 1 });
  expect(await send(proxy)).toMatchObject(LIMITED);
  expect((await send(probes, '/livez')).status).toBe(200);
  held[0].end();
  await first;
  await eventually(async () => expect((await send(proxy, 'http://nowhere/')).status).toBe(404));
});

test.each([
  ['nothing', ''],
  ['half a head', 'GET / HTTP/1.1\r\nHo'],
  ['half a second head', `${GET}GET / HT`],
])('a client that sends %s gets 408', async (_name, text) => {
  const { proxy } = await proxyTo(
    await recordingServer(),
    {},
    { limits: { headTimeout: '100ms' } },
  );
  expect(await (await rawClient(proxy, text)).closed).toContain('HTTP/1.1 408 Request Timeout');
});

test("an idle client is promised an hour, and not Node's five seconds", async () => {
  const client = await rawClient((await proxyTo(await recordingServer())).proxy, GET);
  await client.receives(/Keep-Alive: timeout=3600\r\n/);
});

test('a client that leaves its answer unread is dropped after limits.clientIdle, at no cost to the backend', async () => {
  const backend = await httpServer((_request, response) => response.end(Buffer.alloc(64 << 20)));
  const { proxy, backends } = await proxyTo(backend, {}, { limits: { clientIdle: '100ms' } });
  (await rawClient(proxy, GET)).socket.pause();
  await eventually(async () =>
    expect(await backends()).toMatchObject([{ requests: 1, inFlight: 0, failures: 0 }]),
  );
});
