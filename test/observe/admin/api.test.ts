import { send, tally } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { httpServer, recordingServer } from '../../support/servers.js';
import { proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const drainPath = (address, upstream = 'orders') =>
  `/api/upstreams/${upstream}/backends/${address}/drain`;

test('a drained backend gets no new request until it is restored, and both show', async () => {
  const [a, b] = [await recordingServer('a'), await recordingServer('b')];
  const { admin, proxy, sidecar } = await proxyTo([a, b], { policy: 'round-robin' });

  const drained = await send(admin, drainPath(a.address), { method: 'PUT' });
  expect(JSON.parse(drained.body)).toMatchObject({
    address: a.address,
    state: 'draining',
    why: 'drained by an operator',
    troubled: false,
  });
  expect((await send(admin, drainPath(a.address), { method: 'PUT' })).status).toBe(200);
  expect(await tally(proxy, 4)).toEqual({ b: 4 });

  await send(admin, drainPath(a.address), { method: 'DELETE' });
  expect(await tally(proxy, 4)).toEqual({ a: 2, b: 2 });
  expect((await sidecar.status()).changes.map(({ text }) => text)).toEqual([
    `${a.address} is healthy: restored by an operator`,
    `${a.address} is draining: drained by an operator`,
    `${a.address}, ${b.address} joined`,
  ]);
});

test('a drain lets the request in flight finish', async () => {
  const held = gate();
  const pod = await httpServer((_request, response) => held.open(response));
  const { admin, proxy } = await proxyTo(pod);
  const answer = send(proxy);
  const response = await held.opened;

  await send(admin, drainPath(pod.address), { method: 'PUT' });
  expect((await send(proxy)).status).toBe(503);
  response.end('finished');
  expect((await answer).body).toBe('finished');
});

test.each(['[::1]:9', 'unix:/nowhere/app.sock'])(
  '%s can be drained, spelled plainly or escaped',
  async (address) => {
    const { admin, backends } = await proxyTo(address);
    await send(admin, drainPath(address), { method: 'PUT' });
    expect(await backends()).toMatchObject([{ state: 'draining' }]);
    await send(admin, drainPath(encodeURIComponent(address)), { method: 'DELETE' });
    expect(await backends()).toMatchObject([{ state: 'healthy' }]);
  },
);

test('no other method, port or name changes anything', async () => {
  const pod = await recordingServer();
  const { admin, probes, backends } = await proxyTo(pod);
  for (const [port, method, path, status] of [
    [admin, 'GET', drainPath(pod.address), 404],
    [admin, 'POST', drainPath(pod.address), 405],
    [admin, 'OPTIONS', drainPath(pod.address), 405],
    [admin, 'PUT', drainPath(pod.address, 'other'), 404],
    [admin, 'PUT', drainPath('%E0%A4%A'), 404],
    [probes, 'PUT', drainPath(pod.address), 405],
  ]) {
    expect([method, path, (await send(port, path, { method })).status]).toEqual([
      method,
      path,
      status,
    ]);
  }
  expect(await backends()).toMatchObject([{ state: 'healthy' }]);
});

test('restoring a backend that fails its check does not hide why it fails', async () => {
  const pod = await httpServer((_request, response) => response.writeHead(500).end());
  const { admin, backends } = await proxyTo(pod, {
    strict: true,
    check: { path: '/healthz', timeout: '30s' },
  });
  await eventually(async () => expect(await backends()).toMatchObject([{ state: 'unhealthy' }]));
  for (const method of ['PUT', 'DELETE']) await send(admin, drainPath(pod.address), { method });
  expect(await backends()).toMatchObject([
    { state: 'unhealthy', why: 'its check fails: GET /healthz returned 500' },
  ]);
});

test('the history has the backends that are asked for, and its timer ends with the sidecar', async () => {
  const [a, b] = [await recordingServer(), await recordingServer()];
  const clock = new FakeClock();
  const orders = { servers: [a.address, b.address], load: false, policy: 'round-robin' };
  const { admin, proxy, sidecar } = await startSidecar({ upstreams: { orders } }, { clock });
  await tally(proxy, 4);
  await clock.advance(2000);

  const path = `/api/upstreams/orders/history?backend=${a.address}&backend=gone:1`;
  const { stepMs, backends } = JSON.parse((await send(admin, path)).body);
  expect([stepMs, Object.keys(backends)]).toEqual([2000, [a.address]]);
  expect(backends[a.address].share.slice(-2)).toEqual([null, 0.5]);
  await sidecar.close();
  // The timer that the connections shared ends at its next turn.
  await clock.advance(1000);
  expect(clock.pending).toBe(0);
});
