import { rawClient } from '../../support/clients.js';
import { httpServer, recordingServer } from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const get = (path) => `GET ${path} HTTP/1.1\r\nHost: a\r\n\r\n`;
const post = (path) => `POST ${path} HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nhi`;

/** Sends all of `text` in one write, to a backend that leaves its answers to the test. */
async function pipeline(text) {
  const open = [];
  const backend = await httpServer((request, response) => {
    request.resume().on('end', () => open.push({ path: request.url, response }));
  });
  const client = await rawClient((await proxyTo(backend)).proxy, text);
  const arrived = (...paths) =>
    eventually(() => expect(open.map(({ path }) => path).sort()).toEqual(paths));
  const answerAll = () => open.splice(0).forEach(({ path, response }) => response.end(path));
  return { client, open, backend, arrived, answerAll };
}

test('a request that may change something is served alone, and those that read together', async () => {
  const { client, arrived, answerAll } = await pipeline(
    get('/1') + get('/2') + post('/3') + get('/4') + get('/5'),
  );

  for (const turn of [['/1', '/2'], ['/3'], ['/4', '/5']]) {
    await arrived(...turn);
    answerAll();
  }

  await client.receives(/\/1.*\/2.*\/3.*\/4.*\/5$/s);
});

test('a POST behind an answer that is cut never reaches the backend', async () => {
  const { client, open, backend, arrived } = await pipeline(get('/1') + post('/2'));
  await arrived('/1');

  open[0].response.write('part', () => open[0].response.destroy());

  await client.closed;
  expect([open.length, backend.connections()]).toEqual([1, 1]);
});

test.each([
  ['head', 'GET /ne'],
  ['body', post('/2').slice(0, -1)],
  ['body, before its first byte', post('/2').slice(0, -2)],
])('a whole request is answered though the next is cut in its %s', async (_name, rest) => {
  const { client, arrived, answerAll } = await pipeline(post('/1') + rest);
  client.socket.end();
  await arrived('/1');

  answerAll();

  expect(await client.closed).toMatch(/^HTTP\/1.1 200 .*\/1$/s);
});

describe('later requests take no place that the first will need', () => {
  const big = Buffer.alloc(1e6);
  const requests = ['/login', '/big', '/big', '/big'].map(get).join('') + get('/last');
  const queue = { timeout: '1h' };
  const LIMITS = {
    "an upstream's maxInFlight": (app, routes) => ({
      listeners: [{ ...FREE, routes: routes.map((route) => ({ ...route, upstream: 'app' })) }],
      upstreams: { app: { servers: [app], load: false, maxInFlight: 2, queue } },
    }),
    "a server's maxInFlight": (address, routes) => ({
      listeners: [{ ...FREE, routes: routes.map((route) => ({ ...route, upstream: 'app' })) }],
      upstreams: { app: { servers: [{ address, maxInFlight: 2 }], load: false, queue } },
    }),
    "an inbound entry's maxInFlight": (app, routes) => ({
      inbound: [{ ...FREE, app, routes, maxInFlight: 2, queue }],
    }),
    'limits.inFlight': (app, routes) => ({
      inbound: [{ ...FREE, app, routes }],
      limits: { inFlight: 2, waiting: 0 },
    }),
  };

  test.each(Object.entries(LIMITS))('under %s', async (_name, settingsOf) => {
    const app = await httpServer(({ url }, response) => response.end(url === '/big' ? big : url));
    const judge = await recordingServer();
    const routes = [{ match: { prefix: '/login' }, auth: { request: { url: judge.url } } }, {}];
    const { proxy, inbound } = await startSidecar(settingsOf(app.address, routes));

    const client = await rawClient(proxy ?? inbound[0], requests);

    await eventually(() => expect(client.text.endsWith('/last')).toBe(true));
    expect(client.text.match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(Array(5).fill('200'));
  });
});
