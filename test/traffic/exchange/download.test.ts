import { once } from 'node:events';
import { Download } from '../../../src/traffic/exchange/download.js';
import { begin, http2Client, rawClient, readStream, send2 } from '../../support/clients.js';
import { contextOf, recordingClient } from '../../support/context.js';
import { tempFile } from '../../support/files.js';
import { filtered, GRPC, UPGRADE } from '../../support/filters.js';
import { FakeClock } from '../../support/runtime.js';
import { http2Server, httpServer } from '../../support/servers.js';
import { eventually, gate } from '../../support/wait.js';

const MB = Buffer.alloc(1e6, 'x');

function message(size) {
  const bytes = Buffer.alloc(5 + size);
  bytes.writeUInt32BE(size, 1);
  return bytes;
}

/** Gives the stream once its head has come. Its body is left unread. */
async function stalled(session, headers = {}) {
  const stream = session.request(headers).on('error', () => undefined);
  await once(stream.end(), 'response');
  return stream;
}

const metric = (it, line) =>
  eventually(async () => expect(await it.metrics()).toContain(`plimsoll_${line}\n`));

describe('an answer of our own', () => {
  const respond = ({ url }, response) => response.writeHead(url === '/error' ? 503 : 200).end(MB);
  const page = () => tempFile('page.html', MB);
  const KINDS = [
    ['a cache hit', () => ({ cache: { ttl: '1h' } }), '/'],
    ['a paced cache hit', () => ({ cache: { ttl: '1h' }, bandwidth: { rate: '1GB/s' } }), '/'],
    ['a fixed page', () => ({ respond: { file: page() } }), '/'],
    ['an error page', () => ({ errors: { 503: { file: page(), intercept: true } } }), '/error'],
    ['a file', () => ({ files: { root: page().replace('page.html', '') } }), '/page.html'],
  ];

  test.each(KINDS)('%s is in flight until its client has read it', async (name, of, path) => {
    const it = await filtered({ ...of(), concurrency: { max: 1 } }, { respond });
    await it.ask(path);
    await it.settled();

    const stream = await stalled(http2Client(it.address), { ':path': path });

    await metric(it, 'requests_in_flight 1');
    // `errors` comes before `concurrency`.
    expect(await it.statusOf(path)).toBe(name === 'an error page' ? 503 : 429);
    expect((await readStream(stream)).bytes.equals(MB)).toBe(true);
    await it.settled();
    await metric(it, 'memory_held_bytes 0');
  });

  test.each(KINDS)('%s is cut after limits.clientIdle', async (_name, of, path) => {
    const it = await filtered(of(), { respond, limits: { clientIdle: '500ms' } });
    await it.ask(path);
    const stream = await stalled(http2Client(it.address), { ':path': path });

    await it.settled();

    await eventually(() => expect(stream.rstCode).toBeGreaterThan(0));
    await metric(it, 'memory_held_bytes 0');
  });

  test('700 stalled readers of a hit do not break their connection', async () => {
    const it = await filtered({ cache: { ttl: '1h' } }, { respond });
    await it.ask();
    const session = http2Client(it.address, { maxSessionMemory: 1000 });
    await Promise.all(Array.from({ length: 700 }, () => stalled(session)));
    expect((await send2(session, { ':method': 'HEAD' })).status).toBe(200);
  });
});

describe('an answer that is replaced', () => {
  test.each([
    ['by an error page', { errors: { 503: { body: 'kept', intercept: true } } }],
    ['by a stale one', { cache: { staleIfError: '1h' } }],
  ])('%s does not wait for its own body', async (_name, route) => {
    let count = 0;
    const respond = (_request, response) =>
      count++ === 0
        ? response.setHeader('cache-control', 'max-age=0').end('kept')
        : response.writeHead(503).write('and then nothing');
    const it = await filtered(route, { respond });
    await it.ask();

    expect((await it.ask()).body).toBe('kept');

    await it.settled();
    await eventually(() => expect(it.app.sockets.size).toBe(0));
  });

  test('keeps its connection if it came whole', async () => {
    const respond = (_request, response) => response.writeHead(503).end('down');
    const it = await filtered({ errors: { 503: { body: 'sorry', intercept: true } } }, { respond });
    expect([(await it.ask()).body, (await it.ask()).body]).toEqual(['sorry', 'sorry']);
    expect(it.app.connections()).toBe(1);
  });
});

test('stalled downloads push no entry out of the cache, and keep none from getting in', async () => {
  const respond = ({ url }, response) =>
    response.end(url.startsWith('/big') ? MB : MB.subarray(0, 200_000));
  const it = await filtered({ cache: { ttl: '1h' } }, { respond, cache: { size: '4MiB' } });
  const isHit = async (path) => (await it.ask(path)).headers['cache-status'].includes('; hit');
  await it.ask('/hot');
  const session = http2Client(it.address);

  for (let i = 0; i < 80; i++) await stalled(session, { ':path': `/big${i}` });

  expect(await isHit('/hot')).toBe(true);
  await eventually(async () => expect(await isHit('/new')).toBe(true));
});

test('a slow client that leads a fill holds up no other, and stays in flight', async () => {
  const asked = gate();
  const it = await filtered(
    { cache: { ttl: '1h' } },
    { respond: (_request, response) => asked.open(response) },
  );
  const leader = stalled(http2Client(it.address));
  const response = await asked.opened;
  const follower = it.ask();
  await metric(it, 'requests_in_flight 2');

  response.end(MB);

  expect((await follower).bytes.equals(MB)).toBe(true);
  await metric(it, 'requests_in_flight 1');
  expect((await readStream(await leader)).bytes.equals(MB)).toBe(true);
});

test('a paced tunnel ends though its client left during the handshake', async () => {
  const asked = gate();
  const app = await httpServer();
  app.server.on('upgrade', (_request, socket) =>
    asked.open(socket.on('end', () => socket.end()).resume()),
  );
  const it = await filtered(
    { bandwidth: { rate: '1MB/s' } },
    { app, limits: { halfCloseGrace: '1h' } },
  );
  const client = await rawClient(it.address, UPGRADE);
  const socket = await asked.opened;
  await once(client.socket.end(), 'finish');
  await it.metrics();

  socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n');

  await it.settled();
});

test('an upload that nobody reads ends when its client resets', async () => {
  const asked = gate();
  const it = await filtered({}, { app: await httpServer(asked.open) });
  const { request } = begin(it.address, { method: 'POST' });
  request.end(Buffer.alloc(64 << 20));
  await eventually(async () => expect((await it.backends())[0].inFlight).toBe(1));
  const { socket } = await asked.opened;
  await eventually(async () => {
    const { bytesRead } = socket;
    await it.metrics();
    expect([socket.isPaused(), socket.bytesRead]).toEqual([true, bytesRead]);
  });

  request.socket.resetAndDestroy();

  await it.settled();
});

describe('gRPC messages', () => {
  test('that wait for slow readers stay within one bound', async () => {
    const big = message(4e6);
    const app = await http2Server(
      (stream) => {
        stream.resume().respond({ ':status': 200, 'content-type': 'application/grpc' });
        stream.write(big);
      },
      { maxSessionMemory: 1000 },
    );
    // With time standing still, no window grows.
    const it = await filtered({}, { app: { ...app, protocol: 'http2' }, clock: new FakeClock() });
    const session = http2Client(it.address);

    for (let i = 0; i < 20; i++) await once(await stalled(session, GRPC), 'readable');

    const { heldBytes } = (await it.sidecar.status()).memory;
    expect(heldBytes / 2 ** 20).toBeGreaterThan(24);
    // Each stalled stream also holds its window of 256 KiB.
    expect(heldBytes / 2 ** 20).toBeLessThan(34 + 20 / 4);
    session.destroy();
    await metric(it, 'memory_held_bytes 0');
  });

  test('that are whole reach a slow reader ahead of the status of a backend that has died', () => {
    const client = recordingClient({ version: '2', fields: ['content-type', 'application/grpc'] });
    const context = contextOf(client);
    const download = new Download(client, context, { holdsMessages: true });
    const done = jest.fn();
    download.respond({ status: 200, fields: [] });
    client.hasRoom = false;
    download.write(Buffer.concat([message(200_000), message(1000).subarray(0, 500)]));

    download.cutShort({ status: 502, error: 'connection_terminated', message: 'gone' });
    download.close(done, {});
    expect([client.received().length, client.events, done.mock.calls]).toEqual([
      65_536,
      ['head'],
      [],
    ]);
    client.hasRoom = true;
    client.watcher.onDrain();

    expect([client.received().length, client.events]).toEqual([
      200_005,
      ['head', 'end grpc-status 14'],
    ]);
    expect([done.mock.calls.length, context.resources.memory.heldBytes]).toEqual([1, 0]);
  });
});
