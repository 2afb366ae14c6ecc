import { once } from 'node:events';
import { http2Client, rawClient, send, send2 } from '../../support/clients.js';
import { plimsoll } from '../../support/command.js';
import { FakeClock } from '../../support/runtime.js';
import { deadAddress, httpServer } from '../../support/servers.js';
import { FREE, startSidecar } from '../../support/sidecar.js';
import { gate } from '../../support/wait.js';

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;

async function running(settings = {}, options?) {
  const held = gate();
  const app = await httpServer(({ url }, response) =>
    url === '/held' ? held.open(response) : response.end('ok'),
  );
  const sidecar = await startSidecar(
    {
      inbound: [{ ...FREE, app: app.address }],
      upstreams: { orders: { servers: [app.address], load: false } },
      ...settings,
    },
    options,
  );
  const prestop = () => send(sidecar.admin, '/api/prestop', { method: 'PUT' });
  return { ...sidecar, inbound: sidecar.inbound[0], held: held.opened, prestop };
}

describe('after prestop', () => {
  test('an answer is the last on its connection, be that old or new', async () => {
    const { inbound, held, prestop } = await running();
    const old = await rawClient(inbound, get('/held'));
    const response = await held;

    await prestop();
    response.end('finished');

    expect(await old.closed).toMatch(/Connection: close.*finished$/s);
    expect(await (await rawClient(inbound, get('/'))).closed).toMatch(/Connection: close.*ok$/s);
  });

  test('a connection that stays idle is closed', async () => {
    const { inbound, prestop } = await running();
    const idle = await rawClient(inbound, get('/'));
    await idle.receives(/ok$/);

    await prestop();

    expect(await idle.closed).toMatch(/Connection: keep-alive.*ok$/s);
  });

  test('an HTTP/2 client gets GOAWAY; if it returns, it is served and gets another', async () => {
    const { inbound, prestop } = await running();
    const first = http2Client(inbound);
    await send2(first);
    await Promise.all([once(first, 'goaway'), prestop()]);

    const second = http2Client(inbound);
    const [answer] = await Promise.all([send2(second), once(second, 'goaway')]);
    expect(answer.body).toBe('ok');
  });

  test('the pod is still ready, and the app keeps its own connections', async () => {
    const { proxy, probes, prestop } = await running();
    await prestop();

    expect((await send(probes, '/readyz')).status).toBe(200);
    await (await rawClient(proxy, get('/'))).receives(/Connection: keep-alive.*ok$/s);
  });
});

test('shutdown.delay sends callers elsewhere too', async () => {
  const clock = new FakeClock();
  const { inbound, sidecar } = await running({ shutdown: { delay: '5s' } }, { clock });
  const stopped = sidecar.stop();

  expect(await (await rawClient(inbound, get('/'))).closed).toMatch(/Connection: close.*ok$/s);
  await clock.advance(5000);
  await stopped;
});

test('neither the probes port nor a method that any web page can send starts it', async () => {
  const { inbound, probes, admin } = await running();

  expect((await send(probes, '/api/prestop', { method: 'PUT' })).status).toBe(405);
  expect((await send(admin, '/api/prestop', { method: 'POST' })).status).toBe(405);
  expect((await send(admin, '/api/prestop')).status).toBe(404);
  await (await rawClient(inbound, get('/'))).receives(/Connection: keep-alive/);
});

describe('plimsoll prestop', () => {
  test('tells the running sidecar', async () => {
    const { inbound, admin } = await running();

    const result = await plimsoll(['prestop', '--admin-listen', admin]).exited;

    expect(result).toEqual({ code: 0, stdout: '', stderr: '' });
    await (await rawClient(inbound, get('/'))).receives(/Connection: close/);
  });

  test('exits 1 if there is none', async () => {
    const admin = await deadAddress();

    const { code, stderr } = await plimsoll(['prestop', '--admin-listen', admin]).exited;

    expect(stderr).toContain(`cannot ask the sidecar at ${admin}`);
    expect(code).toBe(1);
  });
});
