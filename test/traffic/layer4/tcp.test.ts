import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { connect as connectTls } from 'node:tls';
import { authority } from '../../support/certificates.js';
import { hostAndPort, rawClient, send } from '../../support/clients.js';
import { deadAddress, recordingServer, serve } from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

const tcpServer = (onSocket) => serve(createServer({ allowHalfOpen: true }, onSocket));
const echoServer = () => tcpServer((socket) => socket.pipe(socket));
const relayTo = (servers, upstream = {}, listener = {}, settings = {}) =>
  proxyTo(servers, upstream, {
    listeners: [{ ...FREE, protocol: 'tcp', ...listener }],
    ...settings,
  });

test('a server may speak first, and connections are spread by the policy', async () => {
  const servers = await Promise.all(['a', 'b'].map((name) => tcpServer((s) => s.end(name))));
  const { proxy } = await relayTo(servers, { policy: 'round-robin' });
  const heard = [];
  for (let i = 0; i < 4; i++) heard.push(await (await rawClient(proxy)).closed);
  expect(heard.join('')).toBe('abab');
});

test('a client that has closed its half still gets the whole answer', async () => {
  const server = await tcpServer((socket) => {
    const chunks = [];
    socket.on('data', (chunk) => chunks.push(chunk));
    socket.on('end', () => socket.end(Buffer.concat(chunks)));
  });
  const { proxy, settled, metrics } = await relayTo(server);
  const sent = randomBytes(3e6);
  expect((await buffer(connect(hostAndPort(proxy)).end(sent))).equals(sent)).toBe(true);
  await settled();
  expect(await metrics()).toMatch(/plimsoll_stream_bytes_total\{.*\} 3000000\n/);
});

test('a backend that has closed its half still gets what the client sends', async () => {
  let heard = '';
  const server = await tcpServer((socket) => socket.end('bye').on('data', (d) => (heard += d)));
  const client = await rawClient((await relayTo(server)).proxy);
  expect(await client.closed).toBe('bye');
  client.write('one more thing');
  await eventually(() => expect(heard).toBe('one more thing'));
});

test('a backend that does not read holds the client back', async () => {
  const accepted = gate();
  const { proxy } = await relayTo(await tcpServer(accepted.open));
  const { socket } = await rawClient(proxy);
  const backend = await accepted.opened;
  const total = 128 * 2 ** 20;
  const chunk = Buffer.alloc(2 ** 16);
  for (let sent = 0; sent < total; sent += chunk.length) socket.write(chunk);

  // While a trickle is read, what has left the client stays within the buffers on the way.
  let read = 0;
  while (read < total / 4) {
    read += backend.read()?.length ?? 0;
    await new Promise(setImmediate);
  }
  expect(total - socket.writableLength - read).toBeLessThan(total / 2);
  expect(socket.writableLength).toBeGreaterThan(0);
});

test('a reset on one side is a reset on the other', async () => {
  const server = await tcpServer((socket) => socket.once('data', () => socket.resetAndDestroy()));
  const client = await rawClient((await relayTo(server)).proxy, 'hello');
  await eventually(() => expect(client.error?.code).toBe('ECONNRESET'));
});

test('a failed connect goes to another backend, with no byte lost', async () => {
  const servers = [await deadAddress(), await echoServer()];
  const { proxy, backends } = await relayTo(servers, { policy: 'round-robin' });
  await (await rawClient(proxy, 'early')).receives(/^early$/);
  expect(await backends()).toMatchObject([{ failures: 1 }, { inFlight: 1 }]);
});

test('with no backend to reach, the client is reset and the reason is logged', async () => {
  const { proxy, logs, settled } = await relayTo(await deadAddress());
  const [error] = await once(connect(hostAndPort(proxy)).resume(), 'error');
  expect(error.code).toBe('ECONNRESET');
  await settled();
  expect(logs).toContainEqual(
    expect.objectContaining({ msg: 'stream failed', error: 'connection_refused' }),
  );
});

test('a silent connection is closed after timeouts.idle', async () => {
  const server = await echoServer();
  const { proxy, settled } = await relayTo(server, { timeouts: { idle: '50ms' } });
  await (
    await rawClient(proxy)
  ).closed;
  await settled();
  await eventually(() => expect(server.sockets.size).toBe(0));
});

test('a connection beyond maxInFlight waits for one to end', async () => {
  const server = await echoServer();
  const { proxy, metrics } = await relayTo(server, { maxInFlight: 1 });
  const first = await rawClient(proxy, 'first');
  await first.receives(/first/);
  const second = await rawClient(proxy, 'second');
  await eventually(async () => expect(await metrics()).toContain('client_connections 2\n'));
  expect(server.connections()).toBe(1);
  first.socket.end();
  await second.receives(/^second$/);
});

test('the traffic port is never polled, and load.port is', async () => {
  const [server, reporter] = [await echoServer(), await recordingServer('3')];
  const { backends } = await startSidecar({
    listeners: ['plain', 'polled'].map((upstream) => ({ ...FREE, protocol: 'tcp', upstream })),
    upstreams: {
      plain: { servers: [server.address] },
      polled: { servers: [server.address], load: { port: reporter.port } },
    },
  });
  await eventually(async () => expect(await backends()).toMatchObject([{}, { load: 3 }]));
  expect(server.connections()).toBe(0);
});

test('TLS ends at the listener', async () => {
  const ca = await authority();
  const { certFile: cert, keyFile: key } = await ca.issue();
  const { proxy } = await relayTo(await echoServer(), {}, { tls: { cert, key } });
  const socket = connectTls({ ...hostAndPort(proxy), ca: ca.cert }).end('secret');
  expect(String(await buffer(socket))).toBe('secret');
});

test('a stop waits for open connections', async () => {
  const { proxy, sidecar, logs } = await relayTo(await echoServer());
  const client = await rawClient(proxy, 'a');
  await client.receives(/a/);
  const stopped = sidecar.stop();
  await eventually(() => expect(rawClient(proxy)).rejects.toThrow('ECONNREFUSED'));
  client.socket.end('b');
  expect(await client.closed).toBe('ab');
  await stopped;
  expect(logs.filter(({ level }) => level >= 40)).toEqual([]);
});

describe('the PROXY protocol', () => {
  const HEADER = 'PROXY TCP4 198.51.100.7 192.0.2.1 4711 80\r\n';
  const behind = async (trustedProxies) =>
    relayTo(await echoServer(), { proxyProtocol: 'v1' }, { proxyProtocol: true, trustedProxies });

  test("a trusted peer's header is passed on, however it is cut up", async () => {
    const client = await rawClient((await behind('127.0.0.0/8')).proxy);
    for (const character of `${HEADER}hi`)
      await new Promise((sent) => client.socket.write(character, () => setImmediate(sent)));
    await client.receives(`${HEADER}hi`);
  });

  test("another peer's header is taken off, and not believed", async () => {
    const client = await rawClient((await behind('192.0.2.0/24')).proxy, `${HEADER}hi`);
    await client.receives(/^PROXY TCP4 127\.0\.0\.1 127\.0\.0\.1 \d+ \d+\r\nhi$/);
  });

  test('a client that sends all at once and closes its half is served', async () => {
    const client = await rawClient((await behind('127.0.0.1')).proxy);
    client.socket.end(HEADER);
    expect(await client.closed).toBe(HEADER);
  });

  test('a connection with no header reaches no backend', async () => {
    const { proxy, backends } = await behind('127.0.0.1');
    expect(await (await rawClient(proxy, 'GET / HTTP/1.1\r\n\r\n')).closed).toBe('');
    expect(await backends()).toMatchObject([{ requests: 0 }]);
  });

  test('on an HTTP listener, it gives X-Forwarded-For', async () => {
    const server = await recordingServer();
    const listener = { protocol: 'http', proxyProtocol: true, trustedProxies: '127.0.0.1' };
    const { proxy } = await relayTo(server, {}, listener);
    const client = await rawClient(proxy, `${HEADER}GET / HTTP/1.1\r\nHost: a\r\n\r\n`);
    await client.receives(/ok$/);
    expect(server.requests[0].headers['x-forwarded-for']).toBe('198.51.100.7');
    await expect(send(proxy)).rejects.toThrow('socket hang up');
  });
});
