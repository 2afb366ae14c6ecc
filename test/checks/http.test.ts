import { createServer } from 'node:https';
import { explain } from '../../src/checks/probe.js';
import { authority } from '../support/certificates.js';
import { checkOf, runCheck } from '../support/checks.js';
import { httpServer, recordingServer, serve } from '../support/servers.js';
import { eventually } from '../support/wait.js';

test('the request is as configured, under the path of the target', async () => {
  const app = await recordingServer();
  const settings = {
    path: '/ping?a=b',
    method: 'post',
    host: 'shop.example',
    headers: { 'X-Key': 'k' },
    body: 'é',
  };
  expect(await runCheck(settings, { target: `${app.url}/base/` })).toEqual({
    ok: true,
    detail: 'POST /ping?… returned 200',
  });
  expect(app.requests).toMatchObject([
    {
      method: 'POST',
      url: '/base/ping?a=b',
      headers: { host: 'shop.example', 'x-key': 'k' },
      body: Buffer.from('é'),
    },
  ]);
});

test("port replaces the target's port", async () => {
  const app = await recordingServer();
  expect((await runCheck({ port: app.port }, { target: 'http://127.0.0.1:1' })).ok).toBe(true);
  expect(app.requests[0].headers.host).toBe(app.address);
});

test.each([
  [{}, 'returned 203, expected 200'],
  [{ status: 203 }, undefined],
  [{ status: [200, '204-206'] }, 'returned 203, expected 200 or 204-206'],
  [{ status: '200-399' }, undefined],
  [{ status: '2xx', body: 'all good', bodyNot: 'maintenance' }, undefined],
  [{ status: 203, body: 'all.good' }, 'returned 203, but the body does not match expect.body'],
  [{ status: 203, body: { regex: '^v\\d+: all.good$' } }, undefined],
  [
    { status: 203, bodyNot: { regex: '(?i)GOOD' } },
    'returned 203, but the body matches expect.bodyNot',
  ],
  [{ status: 203, headers: { 'x-mode': 'live' } }, undefined],
  [{ status: 203, headers: { 'X-Mode': 'dead' } }, 'returned 203, but its X-Mode does not match'],
  [{ status: 203, headers: { ETag: 'a' } }, 'returned 203, but it has no ETag'],
])('expect: %j', async (expectation, objection) => {
  const app = await httpServer((_request, response) => {
    response.writeHead(203, { 'X-Mode': 'live' }).write('v2: all ');
    response.end('good');
  });
  const verdict = await runCheck({ expect: expectation }, { target: app.url });
  expect([verdict.ok, explain(verdict)]).toEqual([
    !objection,
    `GET / ${objection ?? 'returned 203'}`,
  ]);
});

test('a pattern that would backtrack for ever is quick on a large body', async () => {
  const app = await httpServer((_request, response) => response.end(`${'a'.repeat(100_000)}!`));
  expect((await runCheck({ url: app.url, expect: { body: { regex: '^(a+)+$' } } })).ok).toBe(false);
});

test.each([
  [false, 3],
  [true, 1],
])('with keepAlive: %s, three checks take %d connections', async (keepAlive, connections) => {
  const app = await recordingServer();
  const check = checkOf({ url: app.url, keepAlive });
  for (let i = 0; i < 3; i++) expect((await check.run()).ok).toBe(true);
  expect(app.connections()).toBe(connections);
  await eventually(() => expect(app.sockets.size).toBe(Number(keepAlive)));
});

test('a check that fails does not keep its connection', async () => {
  const app = await recordingServer('standby');
  const check = checkOf({ url: app.url, keepAlive: true, expect: { body: 'primary' } });
  for (let i = 0; i < 3; i++) expect((await check.run()).ok).toBe(false);
  expect(app.connections()).toBe(3);
});

test('a login in the URL is sent, and neither it nor the query is shown', async () => {
  const app = await recordingServer();
  const { detail } = await runCheck(`http://me:hunter%402@${app.address}/a?token=hunter3`);
  expect(detail).toBe(`GET ${app.url}/a?… returned 200`);
  expect(app.requests[0].headers.authorization).toBe(`Basic ${btoa('me:hunter@2')}`);
});

test('https, by URL or by TLS settings, is verified', async () => {
  const ca = await authority();
  const { address } = await serve(
    createServer(await ca.issue({}), (_request, response) => response.end()),
  );
  expect((await runCheck(`https://${address}/`)).detail).toContain('failed: TLS certificate');
  expect((await runCheck({ address, tls: { ca: ca.certFile } })).ok).toBe(true);
});
