import { send } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { deadAddress, httpServer, rawServer, recordingServer } from '../../support/servers.js';
import { startSidecar } from '../../support/sidecar.js';
import { gate } from '../../support/wait.js';

const PATHS = ['/', '/path1', '/path2'];

/** On a fake clock, so that nothing times out or expires unless the test says so. */
async function checking(address, checks = PATHS) {
  const clock = new FakeClock();
  const sidecar = await startSidecar(
    { readiness: { target: `http://${address}`, checks } },
    { clock },
  );
  return {
    clock,
    probe: (path = '/health_check', options?) => send(sidecar.probes, path, options),
  };
}

test('/health_check and /readyz give the documented text, in configured order', async () => {
  const statuses = { '/path2': 500 };
  const app = await httpServer(({ url }, response) =>
    response.writeHead(statuses[url] ?? 200).end(),
  );
  const { probe, clock } = await checking(app.address);
  const failed =
    '- GET / returned 200\n- GET /path1 returned 200\n- GET /path2 returned 500\n\nfailed\n';
  expect(await probe()).toMatchObject({ status: 500, body: failed });
  expect(await probe('/readyz')).toMatchObject({ status: 503, body: failed });
  expect((await probe()).headers['content-type']).toMatch(/^text\/plain/);

  statuses['/path2'] = 200;
  await clock.advance(500);
  const ok = '- GET / returned 200\n- GET /path1 returned 200\n- GET /path2 returned 200\n\nok\n';
  for (const path of ['/health_check', '/readyz'])
    expect(await probe(path)).toMatchObject({ status: 200, body: ok });
});

test('a status that looks fine is told with what was expected, but not by /health_check', async () => {
  const app = await httpServer(({ url }, response) =>
    response.writeHead(Number(url.slice(1))).end(),
  );
  const checks = ['/204', { path: '/302', fall: 2 }, { path: '/503', expect: { status: 401 } }];
  const { probe } = await checking(app.address, checks);
  expect((await probe()).body).toBe(
    '- GET /204 returned 204\n- GET /302 returned 302\n- GET /503 returned 503\n\nfailed\n',
  );
  expect((await probe('/readyz')).body).toBe(
    '- GET /204 returned 204, expected 200\n- GET /302 returned 302, expected 200\n' +
      '- GET /503 returned 503, expected 401\n\nfailed\n',
  );
  expect((await probe('/readyz?verbose')).body).toContain('returned 204, expected 200');
});

test('the checks run in parallel: none is answered until all have arrived', async () => {
  const waiting = [];
  const app = await httpServer((_request, response) => {
    if (waiting.unshift(response) === PATHS.length) for (const each of waiting) each.end();
  });
  expect((await (await checking(app.address)).probe()).status).toBe(200);
});

test('probes share a round, until the cache expires', async () => {
  const app = await recordingServer();
  const { probe, clock } = await checking(app.address, ['/']);
  await Promise.all([probe(), probe(), probe('/readyz')]);
  await probe();
  expect(app.requests).toHaveLength(1);
  await clock.advance(500);
  await probe();
  expect(app.requests).toHaveLength(2);
});

test.each([204, 302, 404])('%d is not 200', async (status) => {
  const app = await httpServer((_request, response) =>
    response.writeHead(status, { Location: '/' }).end(),
  );
  const { body } = await (await checking(app.address, ['/'])).probe();
  expect(body).toBe(`- GET / returned ${status}\n\nfailed\n`);
});

test('a 200 with a cut body fails, and says why', async () => {
  const app = await rawServer((socket) =>
    socket.end('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nok'),
  );
  const { body } = await (await checking(app.address, ['/'])).probe();
  expect(body).toBe('- GET / failed: connection closed in mid-answer\n\nfailed\n');
});

test('a 200 whose body stalls fails at the deadline, and its socket is freed', async () => {
  const [stalled, closed] = [gate(), gate()];
  const app = await rawServer((socket) => {
    socket
      .on('close', closed.open)
      .write('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nok', stalled.open);
  });
  const { probe, clock } = await checking(app.address, ['/']);
  const answer = probe();
  await stalled.opened;
  await clock.advance(800);
  expect(await answer).toMatchObject({
    status: 500,
    body: expect.stringContaining('GET / timed out after'),
  });
  await closed.opened;
});

test('a large body is read to its end', async () => {
  const app = await httpServer((_request, response) => response.end(Buffer.alloc(20 << 20)));
  expect((await (await checking(app.address, ['/'])).probe()).status).toBe(200);
});

test('with the app down, the sidecar is live and started, but not ready', async () => {
  const { probe } = await checking(await deadAddress(), ['/']);
  expect((await probe('/livez')).status).toBe(200);
  expect((await probe('/startupz')).status).toBe(200);
  expect(await probe('/readyz')).toMatchObject({
    status: 503,
    body: '- GET / failed: connection refused\n\nfailed\n',
  });
});

test('with no checks it is ready, and the port is read-only', async () => {
  const { probe } = await checking(await deadAddress(), []);
  expect(await probe()).toMatchObject({ status: 200, body: 'ok\n' });
  expect((await probe('/readyz', { method: 'POST' })).status).toBe(405);
  expect((await probe('/api/status')).status).toBe(404);
});
