import { once } from 'node:events';
import { buffer } from 'node:stream/consumers';
import { begin, http2Client, rawClient, send, send2 } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { httpServer } from '../../support/servers.js';
import { startSidecar } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;

/** On a fake clock, so that no shutdown time passes unless the test says so. */
async function running(shutdown = {}) {
  const [held, clock] = [gate(), new FakeClock()];
  const backend = await httpServer(({ url }, response) =>
    url === '/held' ? held.open(response) : response.end('ok'),
  );
  const upstreams = { orders: { servers: [backend.address], load: false } };
  return { ...(await startSidecar({ upstreams, shutdown }, { clock })), held: held.opened, clock };
}

/** Lets the seconds pass for which closing connections linger. A time-out of an hour is never reached. */
function lingering(clock, stopped) {
  const onStopped = jest.fn();
  void stopped.then(onStopped);
  return eventually(async () => {
    await clock.advance(100);
    expect(onStopped).toHaveBeenCalled();
  });
}

test('idle connections close, new ones are refused, and a busy one closes after its answer', async () => {
  const { proxy, sidecar, held, clock } = await running({ timeout: '1h' });
  const [silent, idle, busy] = [
    await rawClient(proxy),
    await rawClient(proxy, get('/')),
    await rawClient(proxy, get('/held')),
  ];
  await idle.receives(/ok$/);
  const response = await held;

  const stopped = sidecar.stop();
  await Promise.all([silent.closed, idle.closed]);
  await expect(send(proxy)).rejects.toThrow('ECONNREFUSED');
  response.end('finished');
  expect(await busy.closed).toMatch(/Connection: close.*finished$/s);
  await lingering(clock, stopped);
});

test('an answer that is still being read is not cut', async () => {
  const { proxy, sidecar, held } = await running();
  const { request, answer } = begin(proxy, {
    path: '/held',
    headers: { Connection: 'keep-alive' },
  });
  request.end();
  (await held).end(Buffer.alloc(16 << 20));
  const unread = await answer;
  const stopped = sidecar.stop();
  expect((await buffer(unread)).length).toBe(16 << 20);
  await stopped;
});

test('an HTTP/2 client gets GOAWAY, and its stream finishes', async () => {
  const { proxy, sidecar, held } = await running();
  const session = http2Client(proxy);
  const answer = send2(session, { ':path': '/held' });
  const response = await held;
  const stopped = sidecar.stop();
  await once(session, 'goaway');
  response.end('finished');
  expect(await answer).toMatchObject({ body: 'finished', reset: 0 });
  await stopped;
});

test('an idle HTTP/2 client that ignores GOAWAY does not hold the stop up', async () => {
  const { proxy, sidecar, clock } = await running({ timeout: '1h' });
  const client = await rawClient(proxy, 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0');
  await client.receives(/./s);
  await lingering(clock, sidecar.stop());
  await client.closed;
});

test('during shutdown.delay it is not ready, and still serves', async () => {
  const { proxy, probes, sidecar, clock } = await running({ delay: '5s' });
  const stopped = sidecar.stop();
  expect(await send(probes, '/readyz')).toMatchObject({
    status: 503,
    body: '- plimsoll is shutting down\n\nfailed\n',
  });
  await clock.advance(4999);
  expect((await send(proxy)).body).toBe('ok');
  await clock.advance(1);
  await stopped;
});

test('what is left is broken off before shutdown.timeout', async () => {
  const { proxy, sidecar, held, clock } = await running({ timeout: '10s' });
  const answer = send(proxy, '/held').catch((error) => error);
  (await held).write('the start');
  const stopped = sidecar.stop();
  await clock.advance(9900);
  await stopped;
  expect(await answer).toMatchObject({ code: 'ECONNRESET' });
});
