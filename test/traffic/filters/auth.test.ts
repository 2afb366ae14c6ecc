import { rmSync, writeFileSync } from 'node:fs';
import { http2Client, rawClient, send2 } from '../../support/clients.js';
import { tempFile } from '../../support/files.js';
import { filtered, GRPC, skippingClock } from '../../support/filters.js';
import { deadAddress, recordingServer } from '../../support/servers.js';
import { eventually } from '../../support/wait.js';

const login = (text) => ({ authorization: `Basic ${Buffer.from(text).toString('base64')}` });
/** Of the password `password`. Slow hashes need the built command, and are among the system tests. */
const SHA = '{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=';

describe('basic', () => {
  test('lets in only a name with its own password', async () => {
    const file = tempFile('htpasswd', `\ufeff# staff\r\nann:${SHA}:a comment\r\nbob:password\r\n`);
    const it = await filtered({ auth: { basic: { file, realm: 'a "b"' } } });
    const wrong = ['ann:wrong', 'ann:', 'ann', 'eve:password', 'bob:password', `ann:${SHA}`];
    for (const each of wrong) expect(await it.statusOf('/', login(each))).toBe(401);
    expect((await it.ask()).headers['www-authenticate']).toBe('Basic realm="a \\"b\\""');
    expect(await it.statusOf('/', login('ann:password'))).toBe(200);
    expect(it.logs).toContainEqual(expect.objectContaining({ lines: [3] }));
  });
});

describe('apiKey', () => {
  test('tells the app whose key it was, and never what the client says of that', async () => {
    const file = tempFile('keys', 'shop:s3cret\nshop: older \n');
    const it = await filtered({ auth: { apiKey: { file, userHeader: 'X-Client' } } });
    expect([await it.statusOf(), await it.statusOf('/', { apikey: 'shop' })]).toEqual([401, 403]);
    await it.ask('/', {
      apikey: 'older',
      'x-client': 'root',
      x_client: 'root',
      connection: 'x-client',
    });
    const told = Object.entries(it.app.requests[0].headers).filter(([name]) => /client/.test(name));
    expect(told).toEqual([['x-client', 'shop']]);
  });

  test('is read from gRPC metadata', async () => {
    const it = await filtered({ auth: { apiKey: { file: tempFile('keys', 'a:key') } } });
    const call = (apikey) => send2(http2Client(it.address), { ...GRPC, apikey }, '');
    expect((await call('other')).headers['grpc-status']).toBe('7');
    await call('key');
    expect(it.app.requests).toHaveLength(1);
  });

  test('follows its file, and lets nobody in while that is gone', async () => {
    const [file, clock] = [tempFile('keys', 'a:old'), skippingClock()];
    const it = await filtered({ auth: { apiKey: { file } } }, { clock });
    const after = async (change) => {
      change();
      clock.skip(1000);
      return [await it.statusOf('/', { apikey: 'old' }), await it.statusOf('/', { apikey: 'new' })];
    };
    expect(await after(() => undefined)).toEqual([200, 403]);
    expect(await after(() => writeFileSync(file, 'a:new'))).toEqual([403, 200]);
    expect(await after(() => rmSync(file))).toEqual([500, 500]);
    expect(await after(() => writeFileSync(file, ''))).toEqual([403, 403]);
  });
});

describe.each(['url', 'upstream'])('a subrequest by %s', (way) => {
  async function guarded(judge, more = {}, options = {}, route = {}) {
    const where =
      way === 'url'
        ? { url: `http://${judge.address}/check` }
        : { upstream: 'judge', path: '/check' };
    const request = { ...where, copyHeaders: ['X-User', 'X-Role'], ...more };
    return filtered({ auth: { request }, ...route }, { upstreams: { judge }, ...options });
  }

  const obeying = () =>
    recordingServer('', ({ headers }, response) => {
      const fields = { 'x-user': 'ann', 'x-other': '1', 'www-authenticate': 'Bearer' };
      if (headers['x-say'] !== 'nothing')
        response.writeHead(Number(headers['x-say'] ?? 204), fields).end();
    });

  test('is a GET with no body that describes the request, which then goes on whole', async () => {
    const judge = await obeying();
    const it = await guarded(judge);
    const forged = {
      'x-user': 'root',
      'x-role': 'root',
      'x-original-uri': '/open',
      range: 'bytes=0-1',
    };
    await it.ask(
      '/a?b',
      { cookie: 'id=1', ...forged },
      { method: 'POST', body: 'x'.repeat(200_000) },
    );

    const [{ method, url, headers }] = judge.requests;
    expect([method, url]).toEqual(['GET', '/check']);
    expect(headers).toMatchObject({
      cookie: 'id=1',
      'x-original-uri': '/a?b',
      'x-original-method': 'POST',
    });
    for (const name of ['content-length', 'x-user', 'range'])
      expect(headers).not.toHaveProperty(name);
    const [passed] = it.app.requests;
    expect([passed.headers['x-user'], passed.body.length]).toEqual(['ann', 200_000]);
    for (const name of ['x-role', 'x-other']) expect(passed.headers).not.toHaveProperty(name);
  });

  test('passes on redirects and refusals, and takes a server error for its own', async () => {
    const it = await guarded(await obeying());
    const said = ['401', '403', '302', '429', '304', '503'];
    const answers = await Promise.all(said.map((status) => it.ask('/', { 'x-say': status })));
    expect(answers.map(({ status }) => status)).toEqual([401, 403, 302, 429, 500, 500]);
    expect(answers[0].headers['www-authenticate']).toBe('Bearer');
    expect(it.app.requests).toEqual([]);
  });

  const saying = (status, headers, body = '') =>
    recordingServer('', (_request, response) => response.writeHead(status, headers).end(body));

  test.each([
    [64 * 1024, 'text/html', /^x+$/],
    [64 * 1024 + 1, 'text/plain; charset=utf-8', /^plimsoll: auth: /],
  ])('passes on a refusal of %d bytes as %s', async (size, type, body) => {
    const headers = {
      'content-type': 'text/html',
      'retry-after': '7',
      'set-cookie': ['a=1', 'b=2'],
    };
    const it = await guarded(await saying(429, headers, 'x'.repeat(size)));
    const answer = await it.ask();
    expect(answer.headers).toMatchObject({ ...headers, 'content-type': type });
    expect(answer.body).toMatch(body);
    expect(await it.metrics()).toMatch(/refusals_total{.*filter="auth"} 1\n/);
    expect(await it.metrics()).toContain('held_bytes 0\n');
  });

  test("passes on a refusal's digest only with the body that it describes", async () => {
    const digest = 'sha-256=:LXEWQrcmsEQBYnyp+6wy9chTD7GQPMTbAiWHF5IaSIE=:';
    const digestAfter = async (body) => {
      const it = await guarded(await saying(403, { 'repr-digest': digest }, body));
      return (await it.ask()).headers['repr-digest'];
    };
    expect(await digestAfter('x')).toBe(digest);
    expect(await digestAfter('x'.repeat(64 * 1024 + 1))).toBeUndefined();
  });

  test('tells its server no address but the one that it believes', async () => {
    const judge = await obeying();
    const claims = [
      'x-forwarded-for',
      'x_forwarded_for',
      'x-real-ip',
      'forwarded',
      'true-client-ip',
    ];
    await (
      await guarded(judge)
    ).ask('/', Object.fromEntries(claims.map((it) => [it, '192.0.2.1'])));
    const behind = await guarded(judge, {}, { port: { trustedProxies: '127.0.0.1' } });
    await behind.ask('/', { 'x-forwarded-for': '192.0.2.1, 198.51.100.7' });

    const told = judge.requests.map(({ headers }) => headers);
    expect(told.map((headers) => headers['x-forwarded-for'])).toEqual([
      '127.0.0.1',
      '198.51.100.7',
    ]);
    expect(JSON.stringify(told)).not.toContain('192.0.2.1');
  });

  test('sends a page to signIn with its whole URL, and leaves the 401 to scripts and gRPC', async () => {
    const it = await guarded(await saying(401, { 'set-cookie': 'old=' }, 'no'), {
      signIn: '/start?rd=$request_uri&x=1',
    });
    const { status, headers } = await it.ask('/a%2Fb?c=1&d=+');
    expect([status, headers['set-cookie']]).toEqual([302, ['old=']]);
    expect([...new URL(headers.location, 'http://a').searchParams]).toEqual([
      ['rd', '/a%2Fb?c=1&d=+'],
      ['x', '1'],
    ]);
    expect(await it.statusOf('/', { 'sec-fetch-dest': 'empty' })).toBe(401);
    expect((await send2(http2Client(it.address), GRPC, '')).headers['grpc-status']).toBe('16');
  });

  test.each([401, 302])('leads to the login page that a %d names', async (status) => {
    const location = 'https://login.example/?rd=x';
    const it = await guarded(await saying(status, { location }));
    expect(await it.ask()).toMatchObject({ status: 302, headers: { location } });
    expect((await send2(http2Client(it.address), GRPC, '')).headers['grpc-status']).toBe('16');
  });

  test('gives each client its own renewed cookie, also with an answer from the cache', async () => {
    const judge = await recordingServer('', ({ headers }, response) =>
      response
        .writeHead(202, headers.cookie ? { 'set-cookie': [`${headers.cookie}+`, 'part=2'] } : {})
        .end(),
    );
    const respond = (_request, response) =>
      response.writeHead(200, { 'cache-control': 'public, max-age=60' }).end();
    const it = await guarded(judge, {}, { respond }, { cache: true });
    const cookiesFor = async (headers) => (await it.ask('/', headers)).headers['set-cookie'];
    expect(await cookiesFor({ cookie: 'id=a' })).toEqual(['id=a+', 'part=2']);
    expect(await cookiesFor({ cookie: 'id=b' })).toEqual(['id=b+', 'part=2']);
    expect(await cookiesFor({})).toBeUndefined();
    expect(it.app.requests).toHaveLength(1);
  });

  test('fails closed when its server is silent or gone, for gRPC too', async () => {
    const silent = await guarded(await obeying(), { timeout: '50ms' });
    expect(await silent.statusOf('/', { 'x-say': 'nothing' })).toBe(500);
    const gone = await guarded({ address: await deadAddress() });
    expect((await send2(http2Client(gone.address), GRPC, '')).headers['grpc-status']).toBe('13');
    expect([...silent.app.requests, ...gone.app.requests]).toEqual([]);
  });

  test('is given up when its client leaves', async () => {
    const judge = await obeying();
    const it = await guarded(judge, { timeout: '1h' });
    const client = await rawClient(
      it.address,
      'GET / HTTP/1.1\r\nHost: a\r\nX-Say: nothing\r\n\r\n',
    );
    await eventually(() => expect(judge.requests).toHaveLength(1));
    client.socket.resetAndDestroy();
    await eventually(() => expect(judge.sockets.size).toBe(0));
    await it.settled();
  });
});
