import { ReportReader } from '../../../src/fleet/load/reader.js';
import { httpLoadSource } from '../../../src/fleet/load/source.js';
import { parseAddress } from '../../../src/wire/net/address.js';
import { Dialer } from '../../../src/wire/net/dialer.js';
import { onCleanup } from '../../support/cleanup.js';
import { freePort } from '../../support/ports.js';
import { testRuntime } from '../../support/runtime.js';
import { deadAddress, httpServer, rawServer } from '../../support/servers.js';
import { refuseSockets } from '../../support/shortage.js';
import { eventually } from '../../support/wait.js';

function sourceAt(address, config = {}) {
  const runtime = testRuntime();
  const link = { protocol: 'http1', dialer: new Dialer({ timeoutMs: 1000 }, runtime) };
  const settings = { path: '/load_average/', timeout: 100, ...config };
  const source = httpLoadSource(
    parseAddress(address),
    settings,
    link,
    new ReportReader('auto'),
    runtime.clock,
  );
  onCleanup(() => source.close());
  return { poll: () => source.poll(), clock: runtime.clock };
}

test('polls share one kept-alive connection', async () => {
  const server = await httpServer(({ url }, response) =>
    response.end(url === '/load_average/' ? '0' : ''),
  );
  const source = sourceAt(server.address);
  for (let i = 0; i < 3; i++)
    expect(await source.poll()).toMatchObject({ kind: 'number', reading: { value: 0 } });
  expect(server.connections()).toBe(1);
});

test('a connection that closes under a poll is not held against the backend', async () => {
  const server = await rawServer((socket, _head, index) =>
    index === 0 ? socket.write('HTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n7') : socket.destroy(),
  );
  const source = sourceAt(server.address);
  await source.poll();
  expect(await source.poll()).toMatchObject({ kind: 'number', reading: { value: 7 } });
});

test('an interim answer that nobody asked for is passed over', async () => {
  const server = await rawServer((socket) =>
    socket.write('HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nContent-Length: 1\r\n\r\n7'),
  );
  expect(await sourceAt(server.address).poll()).toMatchObject({ reading: { value: 7 } });
});

test('a cut body is no answer, even if what came is a number', async () => {
  const server = await rawServer((socket) =>
    socket.end('HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\n0'),
  );
  expect((await sourceAt(server.address).poll()).kind).toBe('unanswered');
});

test('silence is no answer once the time-out has passed, and the very first poll gets two', async () => {
  const server = await rawServer(() => undefined);
  const source = sourceAt(server.address);
  const expires = async (connections) => {
    await eventually(() => expect(server.connections()).toBe(connections));
    await source.clock.advance(100);
  };
  const first = source.poll();
  await expires(1);
  await expires(2);
  expect((await first).kind).toBe('unanswered');
  const second = source.poll();
  await expires(3);
  expect((await second).kind).toBe('unanswered');
});

test('a long body is no number, even if it starts with one', async () => {
  const server = await httpServer((_request, response) => response.end(`1${' '.repeat(5000)}x`));
  expect((await sourceAt(server.address).poll()).kind).toBe('unknown');
});

test('a refusal counts on the traffic port, and not on a separate one', async () => {
  const address = await deadAddress();
  expect((await sourceAt(address).poll()).kind).toBe('unanswered');
  expect((await sourceAt(address, { port: await freePort() }).poll()).kind).toBe('unknown');
});

test('a poll with no descriptor to make it on has no result', async () => {
  const server = await httpServer((_request, response) => response.end('1'));
  const source = sourceAt(server.address);
  refuseSockets();
  expect(await source.poll()).toBeUndefined();
});
