// Ten times the traffic that fits: slow readers and writers, large messages and tunnels, through every filter.
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import { createServer, request as httpRequest } from 'node:http';
import { connect as connectHttp2, createServer as createHttp2Server } from 'node:http2';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { FILTER_NAMES } from '../../src/config/schema/filters/index.js';
import { onCleanup } from '../support/cleanup.js';
import { send } from '../support/clients.js';
import { tempFile, tempFolder } from '../support/files.js';
import { seeded } from '../support/runtime.js';
import { eventually, gate } from '../support/wait.js';
import { GRPC, grpcMessage, ignore, runMeasured, times } from './support/memory.js';

jest.setTimeout(300_000);

const LIMIT_MIB = 200;
const BODY = grpcMessage(700_000);
const LARGE = grpcMessage(4_000_000);
const SWITCHED = 'HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n';

/** Resolves with what the stream gave, however it ends. It is read only once `released` resolves. */
function sizeOf(stream, released) {
  let size = 0;
  void released.then(() => stream.on('data', ({ length }) => (size += length)).resume());
  return new Promise((resolve) => {
    for (const event of ['end', 'close']) stream.on(event, () => resolve(size));
    stream.on('error', ignore);
  });
}

/** On Unix sockets, where the kernel takes little off the sidecar's hands. They read no upload until `released`. */
async function startApps(folder, released) {
  const answer = async (request, path, end) => {
    if (path.startsWith('/up')) end(String(await sizeOf(request, released)));
    else end(path.startsWith('/large') ? LARGE : BODY, request.resume());
  };
  const http1 = createServer({ keepAliveTimeout: 0, requestTimeout: 0 }, (request, response) =>
    answer(request, request.url, (body) => response.end(body)),
  ).on('upgrade', async (_request, socket) => {
    socket.write(SWITCHED);
    socket.write(BODY);
    await sizeOf(socket, released);
    socket.end();
  });
  const http2 = createHttp2Server({ maxSessionMemory: 4000 }).on('stream', (stream, headers) =>
    answer(stream.on('error', ignore), headers[':path'], (body) => {
      if (stream.destroyed) return;
      stream.respond({ 'content-type': 'application/grpc' });
      stream.end(body);
    }),
  );
  const sink = createServer({ requestTimeout: 0 }, async (request, response) => {
    await sizeOf(request, released);
    response.end();
  });
  const upstreams = {};
  for (const [name, server] of Object.entries({ http1, http2, sink })) {
    const path = join(folder, name);
    server.on('connection', (socket) => onCleanup(() => socket.destroy()));
    await once(server.listen({ path, backlog: 4096 }), 'listening');
    onCleanup(() => void server.close());
    const timeouts = { connect: '1m', headers: '5m' };
    upstreams[name] = {
      servers: [`unix:${path}`],
      protocol: name === 'http2' ? name : 'http1',
      load: false,
      timeouts,
    };
  }
  return upstreams;
}

function routesOf() {
  const file = tempFile('file', BODY);
  const filters = {
    responseHeaders: { set: { 'X-Id': '$request_id' } },
    errors: { 502: { body: 'sorry' } },
    requestHeaders: { set: { 'X-From': '$remote_addr' } },
    access: { allow: '127.0.0.1' },
    cors: { origins: '*' },
    rateLimit: { rate: '10000/s', burst: 10_000 },
    concurrency: { max: 10_000 },
    maxBody: '5MB',
    signedLink: { secret: 'secret' },
    auth: { apiKey: { file: tempFile('keys', 'a:key') } },
    bandwidth: { rate: '20MB/s' },
    buffer: '1MB',
    compress: { types: '*' },
    accel: true,
    rewrite: { host: 'app' },
    mirror: { upstream: 'sink', share: '20%' },
  };
  const to = (upstream) => [
    {
      match: { headers: { 'x-to': upstream, 'x-filters': 'true' } },
      upstream,
      ...filters,
      cache: { ttl: '1h', key: 'path' },
    },
    { match: { headers: { 'x-to': upstream } }, upstream },
  ];
  return [
    { match: { prefix: '/file' }, files: { root: dirname(file) } },
    { match: { prefix: '/private' }, internal: true, files: { root: dirname(file) } },
    { match: { prefix: '/page' }, respond: { file } },
    ...to('http1'),
    ...to('http2'),
  ];
}

function signed(path) {
  const signature = createHmac('sha256', 'secret')
    .update(`9999999999\n${path}`)
    .digest('base64url');
  return `${path}?signature=${signature}&expires=9999999999`;
}

/** Each way to ask gives `refused`, or else what came: after `released`, unless it came at once. */
function clientsOf(socketPath, released) {
  const sessions = [];
  const sessionAt = (index) => {
    if (!sessions[index] || sessions[index].closed || sessions[index].destroyed) {
      const options = { createConnection: () => connect(socketPath), maxSessionMemory: 4000 };
      const session = (sessions[index] = connectHttp2('http://a', options).on('error', ignore));
      onCleanup(() => session.destroy());
    }
    return sessions[index];
  };
  const read = async (stream, isUpload) => {
    const chunks = [];
    const size = sizeOf(stream, released);
    if (isUpload) stream.on('data', (chunk) => chunks.push(chunk));
    await size;
    return isUpload ? Number(Buffer.concat(chunks)) : size;
  };
  const http1 = (path, headers, body) =>
    new Promise((resolve) => {
      const request = httpRequest({
        socketPath,
        path,
        headers,
        method: body ? 'PUT' : 'GET',
        agent: false,
      });
      onCleanup(() => request.destroy());
      // A connection that is refused is closed under its upload.
      request.on('error', () => resolve('refused')).end(body);
      request.on('response', (response) => {
        if (response.statusCode === 200) return resolve(read(response, body));
        resolve(response.statusCode === 503 ? 'refused' : `status ${response.statusCode}`);
        request.destroy();
      });
      request.on('upgrade', (_response, socket, early) => {
        onCleanup(() => socket.destroy());
        resolve(sizeOf(socket.end(BODY), released).then((size) => size + early.length));
      });
    });
  const http2 = (path, headers, body, index) =>
    new Promise((resolve) => {
      const stream = sessionAt(index).request({
        ':path': path,
        ...(body && { ':method': 'PUT' }),
        ...headers,
      });
      stream
        .on('error', ignore)
        .on('close', () => resolve('refused'))
        .end(body);
      stream.on('response', ({ ':status': status, 'grpc-status': code }) => {
        if (status === 200 && !code) return resolve(read(stream, body));
        resolve(status === 503 || code === '14' ? 'refused' : `status ${status}, ${code}`);
        stream.resume().close(8);
      });
    });
  return {
    'slow reader': (version, ...rest) => [
      BODY,
      version === 1 ? http1(...rest.slice(0, 2)) : http2(rest[0], rest[1], undefined, rest[2]),
    ],
    upload: (version, path, headers, index) => [
      BODY,
      (version === 1 ? http1 : http2)(path, headers, BODY, index),
    ],
    message: (_version, path, headers, index) => [
      LARGE,
      http2(path, { ...headers, ...GRPC }, undefined, index),
    ],
    tunnel: (_version, path, headers) => [
      BODY,
      http1(path, { ...headers, 'x-to': 'http1', connection: 'upgrade', upgrade: 'echo' }),
    ],
  };
}

const KINDS = [
  ['slow reader', (n) => `/down/${n}`],
  ['slow reader', (n) => `/down/${n % 20}`],
  ['slow reader', (n) => (n % 2 ? '/file' : '/page')],
  ['upload', () => '/up'],
  ['upload', () => '/up'],
  ['message', () => '/large'],
  ['tunnel', () => '/tunnel'],
];

test.each([1, 2])('resident memory stays under limits.memory, with seed %d', async (seed) => {
  const [folder, release, random] = [tempFolder(), gate(), seeded(seed)];
  const pick = (count) => Math.floor(random() * count);
  const [socketPath, routes] = [join(folder, 'proxy'), routesOf()];
  expect(FILTER_NAMES.filter((name) => !routes.some((route) => route[name]))).toEqual([]);
  const it = await runMeasured({
    listeners: [{ listen: `unix:${socketPath}`, routes }],
    upstreams: await startApps(folder, release.opened),
    limits: { memory: `${LIMIT_MIB}MiB` },
  });
  const clients = clientsOf(socketPath, release.opened);
  const outcomes = [];
  const offer = () => {
    const [kind, pathOf] = KINDS[pick(KINDS.length)];
    const headers = {
      'x-to': `http${1 + pick(2)}`,
      'x-filters': String(random() < 0.5),
      apikey: 'key',
    };
    const [whole, came] = clients[kind](1 + pick(2), signed(pathOf(pick(1e6))), headers, pick(20));
    outcomes.push(
      came.then((it) =>
        it === whole.length ? `${kind}: whole` : it === 'refused' ? it : `${kind}: ${it}`,
      ),
    );
  };

  do {
    times(50, offer);
    expect((await send(it.probes, '/livez')).status).toBe(200);
  } while (outcomes.length < Math.max(2000, 10 * (await it.metric('requests_in_flight'))));
  expect(await it.metric('memory_refusals_total')).toBeGreaterThan(outcomes.length / 2);
  release.open();

  expect([...new Set(await Promise.all(outcomes))].sort()).toEqual([
    'message: whole',
    'refused',
    'slow reader: whole',
    'tunnel: whole',
    'upload: whole',
  ]);
  await eventually(async () => {
    const counts = (await it.metrics()).match(
      /^plimsoll_\w*(in_flight|waiting|held_bytes|pressure|cuts_total)\b.*/gm,
    );
    expect(counts).toHaveLength(8);
    expect(counts.filter((line) => !line.endsWith(' 0'))).toEqual([]);
  });
  expect(it.peakMib()).toBeLessThan(LIMIT_MIB);
  expect(it.logs().filter(({ level }) => level === 'error')).toEqual([]);
});
