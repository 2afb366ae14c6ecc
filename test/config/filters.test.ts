import { parseConfig } from '../../src/config/load.js';

const upstreams = { a: { service: 'a' } };
const auth = { request: { upstream: 'a', copyHeaders: 'X-User' } };

test.each([
  [{ cors: { origins: '*', credentials: true } }, 'cannot go with the origin *'],
  [{ cors: { origins: 'https://a.example/' } }, 'with no path'],
  [{ rateLimit: { rate: 10 } }, 'a rate such as 10/s'],
  [{ rateLimit: { rate: '0/s' } }, 'a rate such as 10/s'],
  [{ bandwidth: { rate: '1MiB' } }, 'a speed such as 1MiB/s'],
  [{ maxBody: '0B' }, 'leave it out for no limit'],
  [{ auth: {} }, 'needs basic, apiKey or request'],
  [{ auth: { basic: { file: '/no/such' } } }, 'cannot read /no/such'],
  [{ auth: { request: { upstream: 'b' } } }, 'no upstream "b"'],
  [{ auth: null }, 'is empty'],
  [{ auth, requestHeaders: { set: { A: 'a $http_x_user' } } }, "the client's own copy"],
  [{ auth, rateLimit: { rate: '1/s', key: 'header:x-user' } }, "the client's own copy"],
  [{ auth, concurrency: { max: 1, key: ['ip', 'header:X_User'] } }, "the client's own copy"],
  [{ access: { allow: null } }, 'needs deny, allow, callers or methods'],
  [{ signedLink: { secret: '' } }, 'text that is not empty'],
  [{ rewrite: { path: '/$1' } }, 'names a group'],
  [{ respond: {} }, 'needs exactly one of upstream, split, respond and files'],
  [{ upstream: null }, "add upstream: NAME, even if that is the listener's own"],
  [{ errors: { 200: {} } }, 'a status from 400 to 599'],
  [{ limit_req: {} }, 'did you mean "rateLimit"?'],
])('the route %j is refused with "%s"', (route, message) => {
  const listeners = [{ routes: [{ upstream: 'a', ...route }] }];
  expect(() => parseConfig({ upstreams, listeners })).toThrow(message);
});

test('an inbound route takes no split, and a TCP route nothing of HTTP', () => {
  const inbound = [{ listen: ':1', app: '127.0.0.1:2', routes: [{ split: { a: 1 } }] }];
  expect(() => parseConfig({ upstreams, inbound })).toThrow('routes[0].split: unknown setting');
  const listeners = [{ protocol: 'tcp', routes: [{ upstream: 'a', access: { allow: [] } }] }];
  expect(() => parseConfig({ upstreams, listeners })).toThrow('needs protocol: http');
});
