// What holds for every filter.
import { http2Client, rawClient, send2 } from '../../support/clients.js';
import { tempFile } from '../../support/files.js';
import { echoUpgrades, filtered, GRPC, PLACES, UPGRADE } from '../../support/filters.js';
import { recordingServer } from '../../support/servers.js';

const REFUSERS = [
  ['access', () => ({ deny: '127.0.0.1' }), 403, '7'],
  ['auth', () => ({ apiKey: { file: tempFile('keys', 'a:b') } }), 401, '16'],
  ['signedLink', () => ({ secret: 's' }), 403, '7'],
  ['respond', () => ({ status: 429 }), 429, '8'],
];

describe.each(PLACES)('on a %s', (place) => {
  test.each(REFUSERS)('%s refuses in each protocol, by name', async (name, of, status, code) => {
    const it = await filtered({ [name]: of() }, { place, log: { access: true } });
    const session = http2Client(it.address);

    const { status: got, headers } = await it.ask();
    expect(got).toBe(status);
    if (name !== 'respond') expect(headers['proxy-status']).toContain(`details="${name}"`);
    expect((await send2(session)).status).toBe(status);
    expect((await send2(session, GRPC, 'x')).headers).toMatchObject({ 'grpc-status': code });
    await (await rawClient(it.address, UPGRADE)).receives(`HTTP/1.1 ${status}`);

    expect(it.app.requests).toEqual([]);
    expect(await it.metrics()).toMatch(new RegExp(`refusals_total{.*filter="${name}"} 4\n`));
    expect(it.logs.filter(({ filter }) => filter === name)).toHaveLength(4);
    await it.settled();
  });

  test('a request, an HTTP/2 one and a tunnel pass through all that let them', async () => {
    const canary = await recordingServer();
    const route = {
      access: { allow: '127.0.0.0/8' },
      cors: { origins: '*' },
      rateLimit: { rate: '1000/s', burst: 100 },
      concurrency: { max: 5 },
      maxBody: '1KiB',
      auth: { request: { upstream: 'canary' } },
      bandwidth: { rate: '1MiB/s' },
      mirror: { upstream: 'canary' },
      cache: true,
      rewrite: { prefix: '/v2' },
      requestHeaders: { add: { 'X-A': '$scheme' } },
      responseHeaders: { add: { 'X-B': '$scheme' } },
      errors: { 503: { body: 'soon' } },
    };
    const it = await filtered(route, { place, upstreams: { canary } });
    echoUpgrades(it.app);

    const expected = { status: 200, body: 'ok', headers: { 'x-b': 'http' } };
    expect(await it.ask('/a', {}, { method: 'POST', body: 'hi' })).toMatchObject(expected);
    expect(await send2(http2Client(it.address), { ':method': 'PUT' }, 'ho')).toMatchObject(
      expected,
    );
    expect(it.app.requests.map(({ url, body }) => `${url} ${body}`)).toEqual([
      '/v2/a hi',
      '/v2/ ho',
    ]);

    const tunnel = await rawClient(it.address, UPGRADE);
    await tunnel.receives(/101.*X-B: http/s);
    tunnel.write('ping');
    await tunnel.receives(/ping$/);
    tunnel.socket.end();
    await tunnel.closed;
    await it.settled();
  });

  test('a reload keeps the state of a filter that is unchanged, wherever its route moves', async () => {
    const limited = { match: { prefix: '/a' }, rateLimit: { rate: '1/h' } };
    const it = await filtered(limited, { place });
    expect(await it.statusOf('/a')).toBe(200);

    const status = await it.reroute([{ match: { prefix: '/b' } }, { ...limited, maxBody: '1MB' }]);
    expect(status).toMatchObject({ error: null, needsRestart: [] });
    expect(await it.statusOf('/a')).toBe(429);

    await it.reroute({ ...limited, rateLimit: { rate: '2/h' } });
    expect(await it.statusOf('/a')).toBe(200);
  });
});

test('load polls pass the guards of an inbound entry, and a probe does not', async () => {
  const it = await filtered({ access: { allow: [] } }, { place: 'inbound' });
  expect(await it.statusOf('/load_average/')).toBe(200);
  expect(await it.statusOf('/', { 'user-agent': 'kube-probe/1.34' })).toBe(403);
});
