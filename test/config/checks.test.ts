import { parseConfig } from '../../src/config/load.js';

const checksOf = (...checks) =>
  parseConfig({ readiness: { target: 'http://127.0.0.1:8080', checks } }).readiness.checks;
const backendCheck = (check) =>
  parseConfig({ upstreams: { a: { service: 'a', check } } }).upstreams.get('a').check;

test("a backend's check has the documented defaults", () => {
  expect(backendCheck({ path: '/healthz' })).toMatchObject({
    interval: 2000,
    timeout: 1000,
    rise: 2,
    fall: 3,
    subject: { type: 'http' },
  });
});

test('unnamed checks get names that differ', () => {
  const checks = checksOf('/a', '/a?x=1', { type: 'tcp' }, { type: 'tcp', name: 'tcp' });
  expect(checks.map(({ name }) => name)).toEqual(['/a', '/a-2', 'tcp-2', 'tcp']);
});

test('a database URL gives the login, and separate settings win', () => {
  const url = 'postgresql://me:p%40ss@db.example/shop?sslmode=require';
  expect(checksOf({ type: 'postgres', url, user: 'other' })[0].subject).toMatchObject({
    address: { text: 'db.example:5432' },
    user: 'other',
    password: 'p@ss',
    database: 'shop',
    tls: { verify: false },
  });
});

test.each([
  [{ type: 'smtp' }, 'checks[0].type: unknown type'],
  [{ type: 'tcp', path: '/' }, 'checks[0].path: unknown setting'],
  [{ path: '/', optinal: true }, 'did you mean "optional"?'],
  [{ expect: { status: '399-200' } }, 'expect.status: expected a status or a range'],
  [{ expect: { body: { regex: '(' } } }, 'expect.body.regex: '],
  [{ headers: { 'X-A': 'a\r\nX-B: hunter2' } }, 'headers.X-A: expected one line of text'],
  [{ headers: { 'Content-Length': '1' } }, 'is set by Plimsoll'],
  [{ timeout: '5s' }, 'set interval to run it in the background'],
  [{ type: 'upstream', upstream: 'nope' }, 'no upstream "nope"'],
  [{ type: 'group', require: 2, checks: ['/'] }, 'asks for 2 of only 1 checks'],
  [
    { type: 'group', name: 'a', checks: [{ name: 'a' }] },
    'checks[0].checks[0].name: "a" is the name of another check',
  ],
  [{ type: 'mysql', url: 'postgres://me:hunter2@db/app' }, 'url: expected a URL such as mysql://'],
  [
    { type: 'postgres', url: 'postgres://me:123/hunter2@db/app' },
    'with special characters escaped',
  ],
  [{ url: 'htp://me:hunter2@app/' }, 'url: expected a URL'],
])('%j is a mistake, and shows no secret', (check, message) => {
  expect(() => checksOf(check)).toThrow(message);
  expect(() => checksOf(check)).not.toThrow('hunter2');
});

test("a backend's check cannot name another server, or be of a kind that asks none", () => {
  expect(() => backendCheck({ url: 'http://192.0.2.1/' })).toThrow('goes to each backend');
  expect(() => backendCheck({ type: 'dns', host: 'a' })).toThrow('unknown type');
});
