import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Metadata, status } from '@grpc/grpc-js';
import { authority } from '../support/certificates.js';
import { http2Client, send, send2 } from '../support/clients.js';
import { countFrames } from '../support/frames.js';
import { recordingServer } from '../support/servers.js';
import { eventually, gate } from '../support/wait.js';
import { openChannel, startGrpcServer } from './support/grpc.js';
import { PROXIES, startHttp2Nginx } from './support/http2-proxies.js';
import { sha256 } from './support/origin.js';
import { runProxy } from './support/proxy.js';

const CROWD = 300;
const numbers = (length) => Array.from({ length }, (_, n) => `${n}`);
const overHttp2 = (address) => runProxy(address, { protocol: 'http2' });

/** Each puts a proxy and the sidecar before a server, and gives the address for clients. */
const PLACES = {
  async 'in front of'(startProxy, server) {
    const sidecar = await overHttp2(server);
    return { sidecar, proxy: await startProxy(sidecar.proxy, 1000) };
  },
  // A crowd then needs several connections.
  async behind(startProxy, server) {
    const sidecar = await overHttp2(await startProxy(server, 100));
    return { sidecar, proxy: sidecar.proxy };
  },
};

describe.each(
  Object.keys(PROXIES).flatMap((name) => Object.keys(PLACES).map((place) => [name, place])),
)('%s, %s the sidecar,', (name, place) => {
  async function serve(handlers) {
    const { address } = await startGrpcServer(handlers);
    const { sidecar, proxy } = await PLACES[place](PROXIES[name], address);
    return { ...openChannel({ proxy }), sidecar };
  }

  it('holds three hundred calls at once, and gives each its own answer', async () => {
    const held = [];
    const { unary, sidecar } = await serve({
      unary({ request }, reply) {
        held.push(() => reply(null, request));
        if (held.length === CROWD) held.reverse().forEach((answer) => answer());
      },
    });

    expect(await Promise.all(numbers(CROWD).map((n) => unary(n)))).toEqual(numbers(CROWD));
    await sidecar.settled();
  });

  it('carries several messages of 3 MiB at once, both ways', async () => {
    const held = [];
    // HAProxy 2.6 stops reading a connection while one of its streams is blocked. With large bodies
    // going both ways it then misses window updates and hangs, also with no sidecar beside it.
    const together = name === 'HAProxy' ? 4 : 1;
    const { unary } = await serve({
      unary({ request }, reply) {
        if (held.push(() => reply(null, request)) === together)
          held.splice(0).forEach((answer) => answer());
      },
    });
    const messages = numbers(4).map(() => randomBytes(3 << 19).toString('hex'));

    const answers = await Promise.all(messages.map((message) => unary(message)));

    expect(answers.map(sha256)).toEqual(messages.map(sha256));
  });

  it('passes trailers after a stream, and with no message before them', async () => {
    const metadata = new Metadata();
    metadata.add('key-bin', Buffer.from([0, 255, 10]));
    const error = { code: status.NOT_FOUND, details: 'no café' };
    const { client, unary } = await serve({
      unary: (_call, reply) => reply({ ...error, metadata }),
      chat: (call) =>
        call.on('data', (word) => call.write(word)).on('end', () => call.end(metadata)),
    });
    const chat = client.chat();

    for (const word of numbers(10)) {
      chat.write(word);
      expect(await once(chat, 'data')).toEqual([word]);
    }
    const [end] = await once(chat.end(), 'status');
    const failure = await unary('hi').catch((thrown) => thrown);

    expect([end, failure]).toMatchObject([{ code: status.OK }, error]);
    expect(end.metadata.get('key-bin')).toEqual(metadata.get('key-bin'));
    expect(failure.metadata.get('key-bin')).toEqual(metadata.get('key-bin'));
  });

  it('passes a cancellation on to the server', async () => {
    const cancelled = gate();
    const { client, sidecar } = await serve({
      chat: (call) => call.on('cancelled', () => cancelled.open(call.cancelled)).write('first'),
    });
    const call = client.chat().on('error', () => undefined);
    call.write('hi');
    await once(call, 'data');

    call.cancel();

    expect(await cancelled.opened).toBe(true);
    await sidecar.settled();
  });
});

describe('nginx, as an HTTP/2 backend,', () => {
  it.each(['plain', 'over TLS'])(
    'serves a large file beside hundreds of small ones, %s',
    async (way) => {
      const large = randomBytes(16 << 20);
      const small = Object.fromEntries(numbers(CROWD).map((n) => [n, n]));
      const ca = way === 'plain' ? undefined : await authority();
      const nginx = await startHttp2Nginx('', {
        files: { large, ...small },
        certificate: await ca?.issue(),
      });
      const { proxy } = await runProxy(nginx, {
        protocol: 'http2',
        tls: ca && { ca: ca.certFile },
      });
      const session = http2Client(proxy);

      const [first, second, ...rest] = await Promise.all([
        send(proxy, '/large'),
        ...['large', ...numbers(CROWD)].map((name) => send2(session, { ':path': `/${name}` })),
      ]);

      expect([first.bytes, second.bytes].map(sha256)).toEqual([large, large].map(sha256));
      expect(rest.map(({ body }) => body)).toEqual(numbers(CROWD));
    },
  );

  it('takes a large upload, and ends its answer with a trailer', async () => {
    const large = randomBytes(16 << 20);
    const app = await recordingServer('', (_request, response) =>
      response.writeHead(200).end('saved'),
    );
    const { proxy } = await overHttp2(
      await startHttp2Nginx(`location / { proxy_pass ${app.url}; add_trailer x-hint tea; }`),
    );

    const answer = await send2(http2Client(proxy), { ':method': 'PUT' }, large);

    expect(answer).toMatchObject({ status: 200, body: 'saved', trailers: { 'x-hint': 'tea' } });
    expect(app.requests.map(({ body }) => sha256(body))).toEqual([sha256(large)]);
  });

  it('loses and repeats no POST when it sends GOAWAY after every 25 requests', async () => {
    const app = await recordingServer('', ({ url }, response) => response.end(url.slice(1)));
    const wire = await countFrames(
      await startHttp2Nginx(`keepalive_requests 25; location / { proxy_pass ${app.url}; }`),
    );
    const session = http2Client((await overHttp2(wire)).proxy);
    const all = numbers(1000);
    const waiting = all.values();
    const answers = [];

    await Promise.all(
      numbers(10).map(async () => {
        for (const n of waiting) {
          answers[n] = (await send2(session, { ':method': 'POST', ':path': `/${n}` }, n)).body;
        }
      }),
    );

    expect(answers).toEqual(all);
    expect(app.requests.map(({ body }) => `${body}`).sort((a, b) => a - b)).toEqual(all);
    await eventually(() => expect(wire.fromServer.GOAWAY).toBeGreaterThanOrEqual(30));
  });
});
