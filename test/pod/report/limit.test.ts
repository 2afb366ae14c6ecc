import { begin, http2Client, rawClient, send, send2 } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { http2Server, httpServer } from '../../support/servers.js';
import { FREE, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const GRPC = { ':method': 'POST', 'content-type': 'application/grpc' };

/** An app that holds every request until it is told to answer, behind an entry with a limit. */
async function limited(entry = {}, { app: own, clock = new FakeClock() } = {}) {
  const held = [];
  const app = own ?? (await httpServer((_request, response) => held.push(response)));
  const timeouts = { connect: '1h' };
  const sidecar = await startSidecar(
    {
      inbound: [{ ...FREE, app: app.address, maxInFlight: 1, timeouts, ...entry }],
      log: { access: true },
    },
    { clock },
  );
  const [address] = sidecar.inbound;
  const status = async () => (await sidecar.sidecar.status()).inbound[0];
  const paths = () => held.map(({ req }) => req.url);
  const appHas = (...all) => eventually(() => expect(paths()).toEqual(all));
  const waits = (count) => eventually(async () => expect((await status()).waiting).toBe(count));
  /** Sends requests in order, each once the one before has arrived. */
  async function ask(...targets) {
    const answers = [];
    for (const path of targets) {
      const before = held.length + (await status()).waiting;
      answers.push(send(address, path).catch(() => undefined));
      await eventually(async () => expect(held.length + (await status()).waiting).toBe(before + 1));
    }
    return answers;
  }
  return { ...sidecar, address, clock, held, status, paths, appHas, waits, ask };
}

test('the app has no more than its limit, and a burst is served in order', async () => {
  const { ask, appHas, held, status, address } = await limited({ maxInFlight: 2 });
  const answers = await ask('/a', '/b', '/c', '/d');
  expect(await status()).toMatchObject({ inFlight: 4, waiting: 2, maxInFlight: 2 });
  expect((await send(address, '/load_average/')).body).toBe('4\n');

  held[1].end();
  await appHas('/a', '/b', '/c');
  held[0].end();
  await appHas('/a', '/b', '/c', '/d');
  for (const response of held) response.end();
  expect((await Promise.all(answers)).map((answer) => answer.status)).toEqual([200, 200, 200, 200]);
});

test('a request that is slow to be answered keeps its slot, however slow', async () => {
  const { ask, paths, clock } = await limited({ queue: { timeout: '1h' } });
  await ask('/slow', '/next');
  await clock.advance(20_000);
  await ask('/later');
  expect(paths()).toEqual(['/slow']);
});

test('a standing queue serves the newest first, and turns away the oldest', async () => {
  const { ask, appHas, held, clock, address } = await limited({ queue: { size: 2 } });
  const [, oldest] = await ask('/first', '/oldest', '/old');
  expect((await send(address, '/early')).body).toContain('the queue is full');

  await clock.advance(250);
  void send(address, '/newest').catch(() => undefined);
  expect((await oldest).status).toBe(503);
  held[0].end();
  await appHas('/first', '/newest');
});

test('a request that has waited too long gets 503, and its wait is counted and logged', async () => {
  const { ask, clock, metrics, logs, paths, held, settled } = await limited();
  const [, late] = await ask('/first', '/late');
  expect(await metrics()).toMatch(/^plimsoll_inbound_waiting\{listen=".*"\} 1$/m);
  await clock.advance(10_000);
  expect(await late).toMatchObject({ status: 503, body: expect.stringContaining('queue.timeout') });
  expect(logs.find(({ path }) => path === '/late')).toMatchObject({ status: 503, queueMs: 10_000 });
  expect(await metrics()).toMatch(/^plimsoll_queue_seconds_total\{.*\} 10$/m);
  expect(await metrics()).toMatch(/^plimsoll_requests_queued_total\{.*\} 1$/m);
  held[0].end();
  await settled();
  expect(paths()).toEqual(['/first']);
});

describe('the app is never given a request', () => {
  test.each([
    ['closed', ({ socket }) => socket.destroy()],
    ['reset', ({ socket }) => socket.resetAndDestroy()],
    ['closed only its own side of', ({ socket }) => socket.end()],
  ])('whose caller has %s its connection', async (_name, leave) => {
    const { ask, address, waits, held, appHas } = await limited();
    await ask('/first');
    const client = await rawClient(
      address,
      'POST /gone HTTP/1.1\r\nHost: a\r\nContent-Length: 1\r\n\r\nx',
    );
    await waits(1);
    leave(client);
    await waits(0);
    await ask('/next');
    held[0].end();
    await appHas('/first', '/next');
  });

  test('whose deadline has passed, or whose stream was reset', async () => {
    const streams = [];
    const app = await http2Server((stream, headers) => streams.push({ stream, headers }));
    const { address, waits, clock } = await limited({ protocol: 'http2' }, { app });
    const session = http2Client(address);
    const call = (path, more = {}) => send2(session, { ...GRPC, ':path': path, ...more }, 'x');
    void call('/first');
    await eventually(() => expect(streams).toHaveLength(1));

    const late = call('/late', { 'grpc-timeout': '1H' });
    const cancelled = session
      .request({ ...GRPC, ':path': '/cancelled' })
      .on('error', () => undefined);
    await waits(2);
    cancelled.close(8);
    await waits(1);
    clock.tick(3_600_000);
    void call('/next', { 'grpc-timeout': '1H' });
    await waits(2);

    for (const index of [0, 1]) {
      await eventually(() => expect(streams).toHaveLength(index + 1));
      streams[index].stream.respond({ ':status': 200, 'grpc-status': '0' }, { endStream: true });
    }
    expect((await late).headers['grpc-status']).toBe('4');
    expect(streams.map(({ headers }) => headers[':path'])).toEqual(['/first', '/next']);
  });
});

test('a request whose caller leaves keeps its slot for the usual time of a request', async () => {
  const { ask, held, clock, address, appHas, paths, status } = await limited();
  const [usual] = await ask('/usual');
  await clock.advance(1000);
  held[0].end();
  await usual;

  const client = await rawClient(address, 'GET /left HTTP/1.1\r\nHost: a\r\n\r\n');
  await appHas('/usual', '/left');
  client.socket.resetAndDestroy();
  await eventually(async () => expect((await status()).inFlight).toBe(0));
  await ask('/next');
  await clock.advance(500);
  expect(paths()).toHaveLength(2);
  await clock.advance(500);
  await appHas('/usual', '/left', '/next');
});

describe('no slot is taken', () => {
  test.each([
    ['an event stream', 'text/event-stream', 0],
    ['a download that goes on', 'application/zip', 1200],
  ])('by %s', async (_name, type, afterMs) => {
    const { address, ask, held, appHas, clock } = await limited();
    const { request, answer } = begin(address, { path: '/stream' });
    request.end();
    await appHas('/stream');
    await ask('/next');
    held[0].writeHead(200, { 'Content-Type': type }).flushHeaders();
    await answer;
    await clock.advance(afterMs);
    await appHas('/stream', '/next');
  });

  test('by a tunnel', async () => {
    const app = await httpServer((_request, response) => response.end('served'));
    app.server.on('upgrade', (_request, socket) =>
      socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: chat\r\n\r\n'),
    );
    const { address } = await limited({}, { app });
    const head = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: chat\r\n\r\n';
    await (await rawClient(address, head)).receives(' 101 ');
    expect((await send(address)).body).toBe('served');
  });

  test.each(['kube-probe/1.34', 'plimsoll'])(
    'by eight checks of %s, but by more',
    async (agent) => {
      const { address, ask, held, waits } = await limited();
      const check = (more?) =>
        begin(address, {
          path: '/healthz',
          headers: { 'User-Agent': agent, ...more },
        }).request.end();
      check();
      await eventually(() => expect(held).toHaveLength(1));
      await ask('/work');
      expect(held).toHaveLength(2);

      check({ Via: '1.1 some-proxy' });
      await waits(1);
      for (let i = 0; i < 8; i++) check();
      await waits(2);
      await eventually(() => expect(held).toHaveLength(9));
    },
  );
});
