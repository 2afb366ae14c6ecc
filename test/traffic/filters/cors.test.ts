import { filtered } from '../../support/filters.js';

const cors = {
  origins: ['https://*.shop.example', 'https://other.example:443'],
  methods: ['PUT'],
  headers: ['X-Token'],
  credentials: true,
  maxAge: '1h',
};
const ORIGIN = 'https://a.shop.example';
const ALLOWED = 'access-control-allow-origin';

function preflight(it, more = {}) {
  const headers = { origin: ORIGIN, 'access-control-request-method': 'PUT', ...more };
  return it.ask('/', headers, { method: 'OPTIONS' });
}

test('a preflight is answered here, past a match, a list of methods and a login that it could not meet', async () => {
  const guards = { access: { methods: 'PUT' }, signedLink: { secret: 's' } };
  const it = await filtered({ match: { methods: 'PUT' }, cors, ...guards });
  expect(await preflight(it, { 'access-control-request-headers': 'x-token' })).toMatchObject({
    status: 204,
    headers: {
      [ALLOWED]: ORIGIN,
      'access-control-allow-methods': 'PUT',
      'access-control-allow-headers': 'X-Token',
      'access-control-allow-credentials': 'true',
      'access-control-max-age': '3600',
      vary: expect.stringContaining('Origin'),
    },
  });
  const refused = await it.ask('/', { origin: ORIGIN }, { method: 'PUT' });
  expect(refused).toMatchObject({ status: 403, headers: { [ALLOWED]: ORIGIN } });
  expect(it.app.requests).toEqual([]);
});

test.each([
  { origin: 'https://shop.example' },
  { origin: 'https://ashop.example' },
  { origin: 'https://a.shop.example.org' },
  { origin: 'http://a.shop.example' },
  { origin: 'null' },
  { 'access-control-request-method': 'DELETE' },
  { 'access-control-request-headers': 'x-token, x-more' },
])('a preflight with %j gets no grant', async (headers) => {
  const answer = await preflight(await filtered({ cors }), headers);
  expect([answer.status, answer.headers[ALLOWED]]).toEqual([403, undefined]);
});

test("the app's own grant is replaced, and each answer varies by origin, a cached one too", async () => {
  const respond = (_request, response) =>
    response
      .writeHead(200, { [ALLOWED]: '*', vary: 'Accept', 'cache-control': 'max-age=60' })
      .end();
  const it = await filtered({ cors, cache: true }, { respond });
  const told = [];
  for (const origin of [ORIGIN, 'https://other.example', 'https://evil.example', undefined]) {
    const { headers } = await it.ask('/', origin && { origin });
    told.push(headers[ALLOWED]);
    expect(headers.vary).toBe('Accept, Origin');
  }
  expect(told).toEqual([ORIGIN, 'https://other.example', undefined, undefined]);
  expect(it.app.requests).toHaveLength(1);
});

test('with credentials, a star exposes each header by name, and GET allows HEAD', async () => {
  const origin = 'https://shop.example';
  const respond = (_request, response) =>
    response.writeHead(200, { 'X-Total': '7', 'Set-Cookie': 'a=1' }).end();
  const cors = { origins: origin, methods: 'GET', exposeHeaders: '*', credentials: true };
  const it = await filtered({ cors }, { respond });
  const exposed = (await it.ask('/', { origin })).headers['access-control-expose-headers'];
  expect(exposed).toContain('x-total');
  expect(exposed).not.toMatch(/\*|set-cookie/);
  const asked = { origin, 'access-control-request-method': 'HEAD' };
  expect(await it.statusOf('/', asked, { method: 'OPTIONS' })).toBe(204);
});
