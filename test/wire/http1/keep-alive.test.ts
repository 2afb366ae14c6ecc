import { send } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { rawServer } from '../../support/servers.js';
import { proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const answering = (field = '') =>
  rawServer((socket) => socket.write(`HTTP/1.1 200 OK\r\n${field}Content-Length: 2\r\n\r\nok`));

test.each([
  ['timeouts.keepAlive', '', { timeouts: { keepAlive: '30ms' } }],
  ["the backend's Keep-Alive", 'Keep-Alive: timeout=1, max=100\r\n', {}],
])('an idle connection is closed by %s', async (_name, field, upstream) => {
  const backend = await answering(field);
  await send((await proxyTo(backend, upstream)).proxy);
  await eventually(() => expect(backend.sockets.size).toBe(0));
});

describe('once a backend has closed a connection that was idle for 2 s', () => {
  async function taught(close = (socket) => socket.end()) {
    const [backend, clock] = [await answering(), new FakeClock()];
    const upstreams = { orders: { servers: [backend.address], load: false } };
    const { proxy } = await startSidecar({ upstreams }, { clock });
    /** Gives whether the request took a connection that was already there. */
    const reuses = async (method, afterMs) => {
      const before = backend.connections();
      clock.tick(afterMs);
      expect((await send(proxy, '/', { method })).body).toBe('ok');
      return backend.connections() === before;
    };
    await reuses('POST', 0);
    expect(await reuses('POST', 30_000)).toBe(true);
    clock.tick(2000);
    backend.sockets.forEach(close);
    await eventually(() => expect(backend.sockets.size).toBe(0));
    await reuses('POST', 0);
    return reuses;
  }

  test.each([
    ['with a FIN', undefined],
    ['with a 408', (socket) => socket.write('HTTP/1.1 408 Timeout\r\nConnection: close\r\n\r\n')],
  ])('%s, a POST takes none that is near that age', async (_how, close) => {
    const reuses = await taught(close);
    expect([await reuses('POST', 900), await reuses('POST', 1900)]).toEqual([true, false]);
  });

  test('a GET still does, since it can be sent again', async () => {
    expect(await (await taught())('GET', 1900)).toBe(true);
  });

  test('one that stays open for much longer shows that to have been no rule', async () => {
    const reuses = await taught();
    expect([await reuses('POST', 5000), await reuses('POST', 1900)]).toEqual([true, true]);
  });
});
