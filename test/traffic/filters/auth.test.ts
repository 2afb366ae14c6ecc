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
  async function guarded(judge, more = {}) {
    const where =
      way === 'url'
        ? { url: `http://${judge.address}/check` }
        : { upstream: 'judge', path: '/check' };
    const request = { ...where, copyHeaders: ['X-User', 'X-Role'], ...more };
    return filtered({ auth: { request } }, { upstreams: { judge } });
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

  test('passes on 401 and 403, and takes anything else for an error', async () => {
    const it = await guarded(await obeying());
    const said = ['401', '403', '302', '404', '503'];
    const answers = await Promise.all(said.map((status) => it.ask('/', { 'x-say': status })));
    expect(answers.map(({ status }) => status)).toEqual([401, 403, 500, 500, 500]);
    expect(answers[0].headers['www-authenticate']).toBe('Bearer');
    expect(it.app.requests).toEqual([]);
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
