import { parseConfig } from '../../src/config/load.js';
import { warningsOf } from '../../src/config/warnings/index.js';

const upstreams = { a: { service: 'a' } };
const warned = (settings, env?) => warningsOf(parseConfig({ upstreams, ...settings }, env));
const routed = (...routes) => ({
  listeners: [{ routes: routes.map((it) => ({ upstream: 'a', ...it })) }],
});

test.each([
  [{}, { prefix: '/a' }, true],
  [{ prefix: '/' }, { regex: 'a' }, true],
  [{ prefix: '/a/' }, { exact: '/a/b', methods: 'GET' }, true],
  [{ regex: '\\.css$' }, { exact: '/a.css' }, true],
  [{ host: '*.a.example' }, { host: ['b.a.example', '*.c.a.example'] }, true],
  [{ methods: ['GET', 'PUT'] }, { methods: 'get', prefix: '/a' }, true],
  [{ headers: { A: '1' } }, { headers: { A: '1', B: '2' } }, true],
  [{ prefix: '/a' }, { prefix: '/ab' }, false],
  [{ prefix: '/a/b' }, { prefix: '/a' }, false],
  [{ exact: '/a' }, { prefix: '/a' }, false],
  [{ prefix: '/a' }, { regex: '/a' }, false],
  [{ host: 'a.example' }, {}, false],
  [{ host: '*.a.example' }, { host: '.a.example' }, false],
  [{ host: 'a.example' }, { host: '.a.example' }, false],
  [{ methods: 'GET' }, { prefix: '/a' }, false],
  [{ headers: { A: '1' } }, { headers: { A: '2' } }, false],
])('after %j, the route %j can never match: %j', (first, second, isShadowed) => {
  const expected = isShadowed
    ? [expect.stringMatching(/^listeners\[0].routes\[1] can never match/)]
    : [];
  expect(warned(routed({ match: first }, { match: second }))).toEqual(expected);
});

test.each([
  ['$remote_adr', true],
  ['$upstream_addr:1', true],
  ['$(POD_NAME)', true],
  ['%START_TIME%', true],
  ['$remote_addr $$host $5 100%25 ${SECRET}', false],
])('the header value %s looks like a variable and is none: %j', (value, isWarned) => {
  const warnings = warned(routed({ requestHeaders: { set: { 'X-A': value } } }), {
    SECRET: 'pa$word',
  });
  expect(warnings).toEqual(isWarned ? [expect.stringContaining('requestHeaders.set.X-A')] : []);
});

const target = 'http://127.0.0.1:8080';
const redis = { type: 'redis', address: 'cache.example:6379' };

test.each([
  [{ target }, 'no check uses it, so the pod is always ready'],
  [{ target, checks: ['http://127.0.0.1:9/'] }, 'no check uses it'],
  [{ checks: [redis] }, 'redis waits on a shared dependency'],
  [
    { checks: [{ type: 'group', checks: [{ type: 'upstream', upstream: 'a' }] }] },
    'shared dependency',
  ],
  [
    { target, checks: [{ path: '/', interval: '1s', timeout: '2s' }] },
    'timeout (2s) is longer than interval (1s)',
  ],
  [
    {
      target,
      checks: [
        { type: 'tcp', port: 9 },
        { ...redis, optional: true },
      ],
    },
    undefined,
  ],
  [
    {
      target: 'http://192.0.2.1',
      checks: ['/', { type: 'group', optional: true, checks: [redis] }],
    },
    undefined,
  ],
])('the readiness %j warns: %s', (readiness, text) => {
  expect(warned({ readiness })).toEqual(text ? [expect.stringContaining(text)] : []);
});

test.each([
  [
    { timeouts: { connect: '5s', headers: '2s' } },
    'timeouts.connect (5s) is longer than timeouts.headers (2s)',
  ],
  [{ check: { timeout: '5s' } }, 'check.timeout (5s) is longer than check.interval (2s)'],
  [{ load: { timeout: '1s' } }, 'load.timeout'],
  [{ maxInFlight: 1, timeouts: { headers: '2s' } }, 'queue.timeout'],
  [{ check: {}, maxInFlight: 1 }, undefined],
])('the upstream %j warns: %s', (settings, text) => {
  const warnings = warned({ upstreams: { a: { service: 'a', ...settings } } });
  expect(warnings).toEqual(text ? [expect.stringContaining(text)] : []);
});

test('a variable that gives an empty text is named, with no guess at a typo', () => {
  const checks = [{ url: target, expect: { body: '${BANNER:-}' } }];
  expect(() => warned({ readiness: { checks } })).toThrow(
    /variable BANNER gave an empty text[^?]*$/,
  );
});

test.each([
  ['200MiB', [expect.stringContaining('can never fill')]],
  ['100MiB', []],
])('a cache of %s under a limit of 256MiB warns: %j', (size, warnings) => {
  const listeners = [{ routes: [{ upstream: Object.keys(upstreams)[0], cache: true }] }];
  expect(warned({ listeners, cache: { size }, limits: { memory: '256MiB' } })).toEqual(warnings);
});
