import { createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { authority } from '../support/certificates.js';
import { checkOf, runCheck } from '../support/checks.js';
import { dnsServer, SILENT } from '../support/dns-server.js';
import { deadAddress, http2Server, serve } from '../support/servers.js';
import { eventually } from '../support/wait.js';

const tcpServer = (onSocket) => serve(createServer(onSocket));

describe.each([
  { type: 'http' },
  { type: 'tcp', expect: 'hello' },
  { type: 'tls' },
  { type: 'grpc' },
  { type: 'redis', password: 'hunter2' },
  { type: 'postgres', password: 'hunter2' },
  { type: 'mysql', password: 'hunter2' },
  // These two ask first whether it has TLS.
  { type: 'postgres', url: 'postgres://db.example' },
  { type: 'mysql', url: 'mysql://db.example' },
])('every check of a server: $type $url', (settings) => {
  test('says that the connection was refused', async () => {
    const { ok, detail } = await runCheck({ ...settings, address: await deadAddress() });
    expect({ ok, detail }).toEqual({
      ok: false,
      detail: expect.stringMatching(/failed: connection refused$/),
    });
  });

  test('ends at its deadline if the server is silent, and frees its socket', async () => {
    const server = await tcpServer((socket) => socket.resume());
    const check = checkOf({ ...settings, address: server.address });
    const verdict = check.run();
    await eventually(() => expect(server.sockets.size).toBe(1));
    await check.expire();
    expect(await verdict).toEqual({
      ok: false,
      detail: expect.stringContaining('timed out after 1s, waiting for'),
    });
    await eventually(() => expect(server.sockets.size).toBe(0));
  });

  test('fails on a flood of nonsense without waiting for its deadline', async () => {
    const server = await tcpServer((socket) => socket.resume().write(Buffer.alloc(20 << 20, 'x')));
    const { ok, detail } = await runCheck({ ...settings, address: server.address });
    expect(ok).toBe(false);
    expect(detail.length).toBeLessThan(400);
    await eventually(() => expect(server.sockets.size).toBe(0));
  });

  test('fails if the server hangs up', async () => {
    const server = await tcpServer((socket) => socket.resume().end());
    expect((await runCheck({ ...settings, address: server.address })).ok).toBe(false);
  });
});

test('tcp connects, sends, and matches a reply that comes in pieces', async () => {
  const { address } = await tcpServer((socket) =>
    socket.on('data', (data) => socket.write('got ', () => socket.end(data))),
  );
  expect(await runCheck({ type: 'tcp', address })).toEqual({
    ok: true,
    detail: `TCP ${address} connected`,
  });
  expect((await runCheck({ type: 'tcp', address, send: 'ping\r\n', expect: 'got ping' })).ok).toBe(
    true,
  );
  expect((await runCheck({ type: 'tcp', address, send: 'ping', expect: 'pong' })).ok).toBe(false);
});

test('tls sends SNI, verifies, and counts the days left', async () => {
  const ca = await authority();
  const names = [];
  const certificate = await ca.issue({ names: ['shop.example'], days: 10 });
  const SNICallback = (name, done) => names.push(name) && done();
  const { address } = await serve(createTlsServer({ ...certificate, SNICallback }));
  const run = (tls, minValidDays?) =>
    runCheck({ type: 'tls', address, tls: { ca: ca.certFile, ...tls }, minValidDays });

  expect((await run({ serverName: 'shop.example' }, 5)).ok).toBe(true);
  expect(names).toEqual(['shop.example']);
  expect((await run({ serverName: 'shop.example' }, 30)).detail).toMatch(
    /valid for (9|10) more days, and needs 30/,
  );
  expect((await run({ serverName: 'other.example' })).detail).toContain('failed: TLS certificate');
});

test.each([
  ['0000000002 0801', '0', 'is SERVING'],
  ['0000000002 0802', '0', 'is NOT_SERVING'],
  ['0000000000', '0', 'is UNKNOWN'],
  ['0000000009 0801', '0', 'failed: its answer is not one plain message'],
  ['0000000002 0801', '13', 'failed: it returned gRPC status 13'],
  ['', '5', 'failed: it does not know that service (NOT_FOUND)'],
])('grpc reads the message %s with status %s', async (hex, status, detail) => {
  const { address } = await http2Server((stream) => {
    stream.respond({ ':status': 200 }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': status }));
    stream.resume().end(Buffer.from(hex.replace(' ', ''), 'hex'));
  });
  expect(await runCheck({ type: 'grpc', address, service: 'a.B' })).toEqual({
    ok: detail === 'is SERVING',
    detail: `gRPC ${address} a.B ${detail}`,
  });
});

test('what a server says stays on one line, and loses the password', async () => {
  const { address } = await tcpServer((socket) =>
    socket.resume().write('-ERR hunter2 is\n\x1b[31mwrong\r\n'),
  );
  const { detail } = await runCheck({ type: 'redis', url: `redis://:hunter2@${address}` });
  expect(detail).toBe(`Redis ${address} failed: ERR *** is [31mwrong`);
});

test.each([
  [{ 'orders.test': ['192.0.2.1'] }, 'resolves'],
  [{ 'orders.test': ['::1'], '* A': SILENT }, 'resolves'],
  [{ 'orders.test': ['192.0.2.1'], '* AAAA': SILENT }, 'resolves'],
  [{ 'orders.test': [] }, 'failed: the name has no address'],
  [{}, 'failed: there is no such name'],
])('dns asks the server that it is given, which has %j', async (zone, detail) => {
  const { address: server } = await dnsServer(zone);
  expect(await runCheck({ type: 'dns', host: 'orders.test', server })).toEqual({
    ok: detail === 'resolves',
    detail: `DNS orders.test ${detail}`,
  });
});

test.each([
  [2, ['healthy', 'healthy', 'ejected', 'unknown'], true],
  [3, ['healthy', 'healthy', 'ejected', 'unknown'], false],
  ['50%', ['healthy', 'healthy', 'unhealthy', 'unhealthy'], true],
  ['50%', ['healthy', 'unhealthy', 'unhealthy'], false],
  ['50%', [], false],
])('upstream with minHealthy %s over %j', async (minHealthy, states, ok) => {
  expect(
    (await runCheck({ type: 'upstream', upstream: 'orders', minHealthy }, { states })).ok,
  ).toBe(ok);
});
