// Ordinary traffic that once took the sidecar past its limit, leaked, or wore it out.
import { execFile, execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { Agent } from 'node:http';
import { connect, createServer } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { promisify } from 'node:util';
import { authority } from '../support/certificates.js';
import { onCleanup } from '../support/cleanup.js';
import { hostAndPort, http2Client, rawClient, send, send2 } from '../support/clients.js';
import { runSidecar } from '../support/command.js';
import { freePort } from '../support/ports.js';
import { http2Server, httpServer, recordingServer, serve } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { GRPC, grpcMessage, ignore, runMeasured, times } from './support/memory.js';
import { startNginx } from './support/nginx.js';

jest.setTimeout(180_000);

const FREE = { listen: '127.0.0.1:0' };
const upstreamsOf = (apps, more?) => ({
  app: {
    servers: [apps].flat().map((app) => app.address),
    load: false,
    timeouts: { connect: '30s' },
    ...more,
  },
});

function opened(socket) {
  onCleanup(() => socket.destroy());
  return socket.on('error', ignore);
}

describe('with no limit', () => {
  test('POSTs that wait for a stalled app keep few copies', async () => {
    let received = 0;
    const app = await serve(
      createServer((socket) => socket.on('data', ({ length }) => (received += length))),
    );
    const it = await runMeasured({ upstreams: upstreamsOf(app) });
    const [before, body] = [await it.liveMib(), Buffer.alloc(60_000)];

    for (let sent = 100; sent <= 3000; sent += 100) {
      for (const socket of times(100, () => opened(connect(hostAndPort(it.proxy))))) {
        socket.write('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 60000\r\n\r\n');
        socket.write(body);
      }
      await eventually(() => expect(received).toBeGreaterThan(sent * body.length));
    }

    // The bodies come to 172 MiB.
    expect((await it.liveMib()) - before).toBeLessThan(110);
  });

  test.each(['reads', 'does not read'])(
    'small messages beside an upload pin no reads, if their backend %s',
    async (way) => {
      const onStream = (stream, { ':path': path }) =>
        (way === 'reads' || path === '/bulk') && stream.resume();
      const app = await http2Server(onStream, { settings: { initialWindowSize: 1 << 14 } });
      const it = await runMeasured({ upstreams: upstreamsOf(app, { protocol: 'http2' }) });
      const session = http2Client(it.proxy);
      const [small, bulk] = ['/small', '/bulk'].map((path) =>
        session.request({ ...GRPC, ':path': path }).on('error', ignore),
      );
      const [before, piece] = [await it.liveMib(), grpcMessage(60_000)];

      for (let i = 0; i < 2500; i++) {
        small.write(grpcMessage(20));
        await new Promise((written) => bulk.write(piece, written));
      }

      // To pin each read would take 143 MiB.
      expect((await it.liveMib()) - before).toBeLessThan(16);
    },
  );

  test('a reload frees the filters before it', async () => {
    const app = await recordingServer();
    const filters = { rateLimit: { rate: '10/s' }, concurrency: { max: 5 }, cache: true };
    const routes = times(200, (i) => ({ match: { prefix: `/${i}` }, upstream: 'app', ...filters }));
    const it = await runMeasured({ listeners: [{ ...FREE, routes }], upstreams: upstreamsOf(app) });
    const config = JSON.parse(readFileSync(it.file, 'utf8'));
    const live = [];

    for (let turn = 1; turn <= 50; turn++) {
      const last = { respond: { body: String(turn) } };
      writeFileSync(
        it.file,
        JSON.stringify({ ...config, listeners: [{ ...FREE, routes: [...routes, last] }] }),
      );
      it.child.kill('SIGHUP');
      await eventually(async () => expect((await send(it.proxy, '/turn')).body).toBe(String(turn)));
      if (turn === 10 || turn === 50) live.push(await it.liveMib());
    }

    expect(live[1] - live[0]).toBeLessThan(5);
  });
});

describe('under limits.memory', () => {
  const limits = { memory: '160MiB' };

  test('requests with large heads are refused before they fill it', async () => {
    const app = await serve(createServer((socket) => socket.resume()));
    const it = await runMeasured({ upstreams: upstreamsOf(app), limits });
    const head = `GET / HTTP/1.1\r\nHost: a\r\n${times(2000, (i) => `x-${i}: ${'v'.repeat(18)}\r\n`).join('')}`;

    for (let batch = 0; batch < 40; batch++) {
      // Every other one never ends.
      times(50, (i) =>
        opened(connect(hostAndPort(it.proxy)))
          .resume()
          .write(i % 2 ? head : `${head}\r\n`),
      );
      await it.metrics();
    }

    await eventually(async () =>
      expect(await it.metric('memory_refusals_total')).toBeGreaterThan(200),
    );
    expect(it.peakMib()).toBeLessThan(160);
  });

  test('hundreds of HTTP/2 downloads at full speed fit, and none is cut', async () => {
    const app = await startNginx('', { files: { 'index.html': Buffer.alloc(900_000) } });
    const it = await runMeasured({ upstreams: upstreamsOf(app), limits });
    const load = ['-n', '1000', '-c', '5', '-m', '100', `http://${it.proxy}/`];

    const { stdout } = await promisify(execFile)('h2load', load);

    expect(Number(/(\d+) succeeded/.exec(stdout)[1])).toBeGreaterThan(300);
    expect(await it.metric('memory_cuts_total')).toBe(0);
    expect(it.peakMib()).toBeLessThan(160);
  });

  test('idle TLS connections make way for new ones', async () => {
    const ca = await authority();
    const { certFile: cert, keyFile: key } = await ca.issue();
    const listeners = [{ ...FREE, tls: { cert, key } }];
    const it = await runMeasured({
      listeners,
      upstreams: upstreamsOf(await httpServer((_, response) => response.end())),
      limits,
    });
    const ask = () =>
      new Promise((resolve) => {
        const socket = opened(connectTls({ ...hostAndPort(it.proxy), ca: ca.cert }));
        socket.on('data', (text) => resolve(String(text).slice(9, 12))).on('close', resolve);
        socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      });

    // Together they would take 125 MiB.
    for (let batch = 0; batch < 60; batch++) await Promise.all(times(50, ask));

    await eventually(async () => expect(await ask()).toBe('200'));
    expect(it.peakMib()).toBeLessThan(160);
  });
});

test.each([
  ['GET', undefined],
  ['POST', 'x'.repeat(2000)],
])('connections to a TLS backend are reused under a load of %ss', async (method, body) => {
  const ca = await authority();
  const { certFile: cert, keyFile: key } = await ca.issue();
  // It has to answer within one turn of the sidecar's event loop. Its answer is the number of the connection.
  const port = await freePort();
  await startNginx('', {
    http: `keepalive_requests 100000;
      server { listen 127.0.0.1:${port} ssl; ssl_certificate ${cert}; ssl_certificate_key ${key}; return 200 $connection; }`,
  });
  const used = new Set();
  const { proxy } = await runSidecar({
    upstreams: upstreamsOf({ address: `127.0.0.1:${port}` }, { tls: { ca: ca.certFile } }),
  });
  const agent = new Agent({ keepAlive: true });
  onCleanup(() => agent.destroy());

  await Promise.all(
    times(32, async () => {
      for (let i = 0; i < 100; i++)
        used.add(Number((await send(proxy, '/', { agent, method, body })).body));
    }),
  );

  expect(used).not.toContain(NaN);
  expect(used.size).toBeLessThanOrEqual(48);
});

test('running out of descriptors ejects no backend, and the metrics still answer', async () => {
  const held = [];
  const apps = await Promise.all(
    times(4, () => httpServer((_request, response) => held.push(response))),
  );
  const { proxy, probes, child, status } = await runSidecar({ upstreams: upstreamsOf(apps) });
  const [session, scraper] = [http2Client(proxy), await rawClient(probes)];
  await once(session, 'remoteSettings');
  const open = () => readdirSync(`/proc/${child.pid}/fd`).length;
  execFileSync('prlimit', ['--pid', String(child.pid), '--nofile=100:100']);
  const idle = times(150, () => opened(connect(hostAndPort(proxy))));
  await eventually(() => expect(open()).toBeGreaterThanOrEqual(100));

  const answers = await Promise.all(times(40, () => send2(session)));
  scraper.write('GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n');
  await scraper.receives(/^HTTP\/1.1 200/);

  expect(new Set(answers.map(({ body }) => body))).toEqual(
    new Set(['plimsoll: app: out of file descriptors\n']),
  );
  for (const socket of idle) socket.destroy();
  const { backends } = await eventually(async () => (await status()).upstreams[0]);
  expect(backends.map(({ state, failures }) => [state, failures])).toEqual(
    times(4, () => ['healthy', 0]),
  );
});
