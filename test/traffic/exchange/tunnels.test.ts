import { once } from 'node:events';
import { createServer } from 'node:net';
import { http2Client, rawClient, readStream } from '../../support/clients.js';
import { filtered } from '../../support/filters.js';
import {
  deadAddress,
  http2Server,
  rawServer,
  recordingServer,
  serve,
} from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const OFFER =
  'GET /chat HTTP/1.1\r\nHost: a\r\nConnection: keep-alive, Upgrade\r\nUpgrade: chat/1\r\n\r\n';
const SWITCH = 'HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: chat/1\r\n\r\n';

/** Says what it heard once the other side has finished sending. */
function halfCloser() {
  const listen = (socket) => {
    let heard = '';
    socket.on('data', (chunk) => (heard += chunk)).on('end', () => socket.end(`heard ${heard}`));
  };
  return serve(createServer({ allowHalfOpen: true }, listen));
}

test('an upgrade becomes a tunnel, and bytes sent right behind either head are kept', async () => {
  const backend = await rawServer((socket, head) => {
    expect(head).toMatch(/Connection: Upgrade\r\nUpgrade: chat\/1\r\n/);
    socket.write(`${SWITCH}hello `);
    socket.pipe(socket);
  });
  const { proxy, settled } = await proxyTo([await deadAddress(), backend]);
  const client = await rawClient(proxy, `${OFFER}early `);
  await client.receives(/^HTTP\/1.1 101.*Upgrade: chat\/1\r\n\r\nhello early $/s);
  client.socket.end('late');
  expect(await client.closed).toMatch(/hello early late$/);
  await settled();
});

test('a refused handshake is passed on whole, and what followed it is not a request', async () => {
  const body = 'no'.repeat(1 << 20);
  const backend = await recordingServer('', (_request, response) =>
    response.writeHead(403, { 'X-Why': 'key', 'Content-Length': body.length }).end(body),
  );
  const { proxy, settled } = await proxyTo(backend);
  const answer = await (
    await rawClient(proxy, `${OFFER}GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n`)
  ).closed;
  expect(answer.slice(0, 200)).toMatch(/^HTTP\/1.1 403.*X-Why: key/s);
  expect(answer.endsWith(`\r\n\r\n${body}`)).toBe(true);
  expect(backend.requests).toHaveLength(1);
  await settled();
});

describe('an offer that nobody takes', () => {
  const offerOf = (protocol) => OFFER.replace('chat/1', protocol);

  test.each(['TLS/1.2', 'chat/1'])('of %s keeps both connections', async (protocol) => {
    const backend = await recordingServer();
    const client = await rawClient((await proxyTo(backend)).proxy);
    for (const count of [1, 2, 3]) {
      client.write(offerOf(protocol));
      await client.receives(new RegExp(`(.*\\r\\nok){${count}}$`, 's'));
    }
    expect(backend.connections()).toBe(1);
  });

  test.each(['TLS/1.2', 'chat/1'])(
    'of %s is served by a backend of HTTP/2 alone',
    async (protocol) => {
      const backend = await http2Server((stream) =>
        stream.respond({ ':status': 202 }, { endStream: true }),
      );
      const { proxy } = await proxyTo(backend, { protocol: 'http2' });
      await (await rawClient(proxy, offerOf(protocol))).receives(/^HTTP\/1.1 202/);
    },
  );

  test('of TLS is cached and mirrored', async () => {
    const mirror = await recordingServer();
    const it = await filtered(
      { cache: { ttl: '1m' }, mirror: { upstream: 'mirror' } },
      { upstreams: { mirror } },
    );
    for (let i = 0; i < 2; i++) await it.ask('/', { connection: 'Upgrade', upgrade: 'TLS/1.2' });
    await eventually(() => expect(mirror.requests).toHaveLength(2));
    expect(it.app.requests).toHaveLength(1);
  });

  test('does not make a request of what came behind it', async () => {
    const backend = await recordingServer();
    const { proxy } = await proxyTo(backend);
    const client = await rawClient(proxy, `${OFFER}GET /smuggled HTTP/1.1\r\nHost: a\r\n\r\n`);
    expect(await client.closed).toMatch(/^HTTP\/1.1 200.*ok$/s);
    expect(backend.requests).toHaveLength(1);
  });
});

test('an h2c offer is served as HTTP/1.1, body and all', async () => {
  const backend = await recordingServer();
  const client = await rawClient((await proxyTo(backend)).proxy);
  const offer =
    'Host: a\r\nConnection: Upgrade, HTTP2-Settings\r\nUpgrade: h2c\r\nHTTP2-Settings: AAA\r\n';
  client.write(`GET / HTTP/1.1\r\n${offer}\r\n`);
  await client.receives(/ok$/);
  client.write(`POST / HTTP/1.1\r\n${offer}Content-Length: 4\r\n\r\nbody`);
  await client.receives(/ok.*ok$/s);
  expect(String(backend.requests[1].body)).toBe('body');
  expect(backend.requests.flatMap(({ rawHeaders }) => rawHeaders).join()).not.toMatch(/h2c|AAA/);
});

test.each([
  ['the client', ({ client }) => client.socket.resetAndDestroy(), {}],
  ['the backend', ({ socket }) => socket.resetAndDestroy(), {}],
  ['timeouts.idle', () => undefined, { timeouts: { idle: '50ms' } }],
])('a tunnel broken by %s closes on both sides', async (_name, breakIt, upstream) => {
  const switched = gate();
  const backend = await rawServer((socket) => socket.write(SWITCH, () => switched.open(socket)));
  const { proxy, settled } = await proxyTo(backend, upstream);
  const client = await rawClient(proxy, OFFER);
  await client.receives(/101/);
  breakIt({ client, socket: await switched.opened });
  await client.closed;
  await eventually(() => expect(backend.sockets.size).toBe(0));
  await settled();
});

test('CONNECT reaches the upstream that it names, with half-close', async () => {
  const { proxy, settled } = await proxyTo(await halfCloser());
  const client = await rawClient(proxy, 'CONNECT orders:443 HTTP/1.1\r\nHost: orders:443\r\n\r\n');
  await client.receives(/^HTTP\/1.1 200 OK\r\n\r\n$/);
  client.socket.end('this');
  expect(await client.closed).toMatch(/heard this$/);
  await settled();
});

test('CONNECT works over HTTP/2', async () => {
  const { proxy, settled } = await proxyTo(await halfCloser());
  const stream = http2Client(proxy).request({ ':method': 'CONNECT', ':authority': 'orders:443' });
  const answer = readStream(stream);
  await once(stream, 'response');
  stream.end('this');
  expect(await answer).toMatchObject({ status: 200, body: 'heard this' });
  await settled();
});

test('CONNECT reaches nothing else', async () => {
  const other = await halfCloser();
  const { proxy } = await proxyTo(await halfCloser());
  const client = await rawClient(
    proxy,
    `CONNECT ${other.address} HTTP/1.1\r\nHost: orders\r\n\r\n`,
  );
  expect(await client.closed).toMatch(/^HTTP\/1.1 404/);
  expect(other.connections()).toBe(0);
});
