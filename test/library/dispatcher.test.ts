import { once } from 'node:events';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { fetch, FormData, interceptors, request, upgrade } from 'undici';
import { createDispatcher } from '../../src/index.js';
import { endpointSlice, startApiServer } from '../support/api-server.js';
import { onCleanup } from '../support/cleanup.js';
import { ROOT, start } from '../support/command.js';
import { echoUpgrades } from '../support/filters.js';
import { deadAddress, rawServer, recordingServer } from '../support/servers.js';
import { clusterWith } from '../support/services.js';
import { eventually, gate } from '../support/wait.js';

function over(servers, settings = {}) {
  const addresses = [servers].flat().map((server) => server.address ?? server);
  const orders = { servers: addresses, load: false, timeouts: { connect: '30s' }, ...settings };
  const dispatcher = createDispatcher({ upstreams: { orders } });
  onCleanup(() => dispatcher.destroy());
  return dispatcher;
}

const text = async (answer) => (await answer).body.text();

test('it balances, and a POST to a dead backend goes to another', async () => {
  const servers = [await recordingServer('a'), await deadAddress(), await recordingServer('b')];
  const dispatcher = over(servers, { policy: 'round-robin' });
  const bodies = [];
  while (bodies.length < 8)
    bodies.push(
      await (await fetch('http://orders/', { dispatcher, method: 'POST', body: 'x' })).text(),
    );
  expect(new Set(bodies)).toEqual(new Set('ab'));
});

test('it follows load reports', async () => {
  const reporting = (name, load) =>
    recordingServer('', ({ url }, response) => response.end(url === '/' ? name : load));
  const settings = { policy: 'lowest-report', load: { timeout: '10s', interval: '1h' } };
  const dispatcher = over([await reporting('busy', '9'), await reporting('idle', '1')], settings);
  for (let i = 0; i < 4; i++)
    expect(await text(request('http://orders/', { dispatcher }))).toBe('idle');
});

test.each([
  ['text', () => 'hé'],
  ['bytes', () => Uint8Array.from(Buffer.from('hé'))],
  ['a stream', () => Readable.from(['h', Buffer.from('é')])],
  ['a list', () => ['h', 'é']],
  ['a blob', () => new Blob(['hé'])],
])('a body may be %s', async (_, bodyOf) => {
  const app = await recordingServer();
  const options = {
    method: 'PUT',
    body: bodyOf(),
    query: { a: [1, 2] },
    headers: { 'x-a': ['1', '2'] },
  };
  await text(request('http://orders/p', { dispatcher: over(app), ...options }));
  const [{ url, headers, body }] = app.requests;
  expect([url, headers.host, headers['x-a'], body.toString()]).toEqual([
    '/p?a=1&a=2',
    'orders',
    '1, 2',
    'hé',
  ]);
});

test('a form is sent with its boundary', async () => {
  const [app, body] = [await recordingServer(), new FormData()];
  body.set('a', 'b');
  await text(request('http://orders/', { dispatcher: over(app), method: 'POST', body }));
  const [{ headers, body: got }] = app.requests;
  expect(got.toString()).toContain(/boundary=(.+)/.exec(headers['content-type'])[1]);
});

test('a large answer arrives whole, also through an interceptor', async () => {
  const bytes = Buffer.from(Array.from({ length: 3_000_000 }, (_, index) => index % 251));
  const dispatcher = over(await recordingServer('', (_request, response) => response.end(bytes)));
  for (const each of [dispatcher, dispatcher.compose(interceptors.responseError())]) {
    expect(
      (await buffer((await request('http://orders/', { dispatcher: each })).body)).equals(bytes),
    ).toBe(true);
    expect(
      bytes.equals(
        Buffer.from(await (await fetch('http://orders/', { dispatcher: each })).arrayBuffer()),
      ),
    ).toBe(true);
  }
});

test('what a sidecar would answer itself is an error with a code, and so is a cut body', async () => {
  const none = request('http://orders/', { dispatcher: over(await deadAddress()) });
  await expect(none).rejects.toMatchObject({ code: 'PLIMSOLL_CONNECTION_REFUSED' });
  const cutting = await rawServer((socket) =>
    socket.end('HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\ncut'),
  );
  await expect(
    text(request('http://orders/', { dispatcher: over(cutting) })),
  ).rejects.toMatchObject({
    code: 'PLIMSOLL_HTTP_RESPONSE_INCOMPLETE',
  });
  await expect(request('https://orders/', { dispatcher: over(cutting) })).rejects.toThrow(
    'https needs tls',
  );
  const headers = { 'x-a': 'b\r\nx-b: c' };
  await expect(request('http://orders/', { dispatcher: over(cutting), headers })).rejects.toThrow(
    'not valid',
  );
});

test('an abort, and a body that fails, end the request at the backend', async () => {
  const app = await recordingServer('', () => undefined);
  const [dispatcher, stop] = [over(app), new AbortController()];
  const aborted = request('http://orders/', { dispatcher, signal: stop.signal });
  await eventually(() => expect(app.requests).toHaveLength(1));
  stop.abort();
  await expect(aborted).rejects.toThrow(/abort/i);

  const body = new Readable({ read: () => undefined });
  const broken = request('http://orders/', { dispatcher, method: 'POST', body });
  await once(app.server, 'request');
  body.destroy(new Error('the disk has gone'));
  await expect(broken).rejects.toThrow('the disk has gone');
  await eventually(() => expect(app.sockets.size).toBe(0));
});

test('an upgrade gives a connection both ways', async () => {
  const app = await recordingServer();
  echoUpgrades(app);
  const { socket } = await upgrade('http://orders/', { dispatcher: over(app), protocol: 'echo' });
  socket.end('ping');
  expect(String(await buffer(socket))).toBe('ping');
});

test('another origin is fetched as usual', async () => {
  const other = await recordingServer('other');
  expect(await text(request(other.url, { dispatcher: over(await deadAddress()) }))).toBe('other');
});

test('close lets a request finish, and takes no more', async () => {
  const held = gate();
  const dispatcher = over(await recordingServer('', (_request, response) => held.open(response)));
  const answer = text(request('http://orders/', { dispatcher }));
  const closed = dispatcher.close();
  await expect(request('http://orders/', { dispatcher })).rejects.toMatchObject({
    code: 'UND_ERR_CLOSED',
  });
  (await held.opened).end('late');
  expect(await answer).toBe('late');
  await closed;
});

test("Node's own fetch reaches a Service through the built library, and the program then ends", async () => {
  const [api, pod] = [await startApiServer(), await recordingServer('1')];
  api.apply(
    endpointSlice({
      service: 'orders',
      ports: [{ port: pod.port }],
      endpoints: [{ address: '127.0.0.1' }],
    }),
  );
  const program = `import { createDispatcher } from 'plimsoll';
    const dispatcher = createDispatcher({ upstreams: { api: { service: 'orders' } } });
    const answer = await fetch('http://orders.default.svc/', { dispatcher, method: 'POST', body: 'x' });
    console.log(await answer.text());
    await dispatcher.close();`;
  const options = { cwd: ROOT, env: { KUBECONFIG: api.kubeconfig } };
  const { code, stdout } = await start(
    process.execPath,
    ['--input-type=module', '-e', program],
    options,
  ).exited;
  expect([code, stdout]).toEqual([0, '1\n']);
});

test("each of a Service's ports reaches its own upstream", async () => {
  const { env } = await clusterWith({ multi: { http: 80, admin: 9090 } });
  const program = `import { createDispatcher } from 'plimsoll';
    const upstreams = { multi: { service: 'multi:http' }, admin: { service: 'multi:admin' } };
    const dispatcher = createDispatcher({ upstreams });
    for (const url of ['http://multi/', 'http://multi:9090/'])
      console.log(await (await fetch(url, { dispatcher })).text());
    await dispatcher.close();`;
  const args = ['--input-type=module', '-e', program];
  const { stdout } = await start(process.execPath, args, { cwd: ROOT, env }).exited;
  expect(stdout).toBe('multi:http\nmulti:admin\n');
});

test("undici's retry gets its second try", async () => {
  const statuses = [503, 200];
  const pod = await recordingServer('', (_, response) =>
    response.writeHead(statuses.shift()).end('a'),
  );
  const dispatcher = over(pod).compose(interceptors.retry({ minTimeout: 1 }));
  const answer = await request('http://orders/', { dispatcher });
  expect([answer.statusCode, await text(answer), statuses]).toEqual([200, 'a', []]);
});
