import { createServer } from 'node:net';
import { rawClient } from '../../support/clients.js';
import { filtered, PLACES } from '../../support/filters.js';
import { deadAddress, recordingServer, serve } from '../../support/servers.js';
import { eventually } from '../../support/wait.js';

const mirrored = (canary, mirror = {}, options = {}) =>
  filtered({ mirror: { upstream: 'canary', ...mirror } }, { upstreams: { canary }, ...options });
const counted = (it, event, count) =>
  eventually(async () => expect(await it.metrics()).toContain(`event="${event}"} ${count}\n`));

test.each(PLACES)('on a %s, a copy has the whole body, however that is sent', async (place) => {
  const canary = await recordingServer('not this');
  const it = await mirrored(canary, {}, { place });
  const body = Buffer.alloc(3_000_000, 'abcdefg');
  const ways = [{}, { 'transfer-encoding': 'chunked' }, { expect: '100-continue' }];
  for (const [index, headers] of ways.entries()) {
    expect((await it.ask('/a?b', headers, { method: 'POST', body })).body).toBe('ok');
    await counted(it, 'answered', index + 1);
  }
  for (const request of [...canary.requests, ...it.app.requests])
    expect([request.method, request.url, request.body.equals(body)]).toEqual([
      'POST',
      '/a?b',
      true,
    ]);
});

test('a share of the requests is copied', async () => {
  const canary = await recordingServer();
  const it = await mirrored(canary, { share: '25%' });
  for (let i = 0; i < 100; i++) await it.ask();
  await it.settled();
  expect(canary.requests.length).toBeGreaterThan(5);
  expect(canary.requests.length).toBeLessThan(50);
});

test('a mirror that is gone fails no request', async () => {
  const it = await mirrored({ address: await deadAddress() });
  expect(await it.statusOf('/', {}, { method: 'POST', body: 'x' })).toBe(200);
  await counted(it, 'failed', 1);
  expect(await it.metrics()).not.toContain('code="502"');
});

test('a mirror that never answers holds up nothing, and gets only so many', async () => {
  const canary = await recordingServer('', () => undefined);
  const it = await mirrored(canary, { maxInFlight: 2 }, { limits: { inFlight: 1 } });
  for (let i = 0; i < 5; i++) expect(await it.statusOf()).toBe(200);
  await counted(it, 'dropped', 3);
  await eventually(() => expect(canary.requests).toHaveLength(2));
});

test('a copy is given up after its time', async () => {
  const it = await mirrored(await recordingServer('', () => undefined), { timeout: '20ms' });
  await it.ask();
  await counted(it, 'dropped', 1);
  await it.settled();
});

test('a mirror that does not read is dropped, and the upload goes on', async () => {
  const it = await mirrored(await serve(createServer({ pauseOnConnect: true })));
  const body = Buffer.alloc(40 * 2 ** 20);
  expect(await it.statusOf('/', {}, { method: 'PUT', body })).toBe(200);
  expect(it.app.requests[0].body).toHaveLength(body.length);
  await counted(it, 'dropped', 1);
});

test('a cut upload is cut for the mirror too', async () => {
  const canary = await recordingServer();
  const it = await mirrored(canary);
  const head = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n';
  const seen = new Promise((resolve) => canary.server.once('request', resolve));
  const client = await rawClient(it.address, head);
  await seen;
  client.socket.destroy();
  await eventually(() => expect(canary.requests).toMatchObject([{ body: undefined }]));
  await it.settled();
});
