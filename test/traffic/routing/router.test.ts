import { parseConfig } from '../../../src/config/load.js';
import { PortFilters } from '../../../src/traffic/filters/index.js';
import { createRouter } from '../../../src/traffic/routing/router.js';

function routerOf(
  listener,
  upstreams = { orders: { service: 'order-api.shop' }, search: { service: 'search.shop' } },
) {
  const config = parseConfig({ listeners: [listener], upstreams });
  const addressees = [...config.upstreams].map(([name, settings]) => [
    name,
    { service: settings.service, destination: { config: settings } },
  ]);
  const filters = new PortFilters(undefined);
  const route = createRouter(config.listeners[0], new Map(addressees), filters);
  return (request) =>
    route({
      method: 'GET',
      target: '/',
      host: 'localhost',
      fields: [],
      proxyForm: false,
      peer: {},
      ...request,
    }).upstream;
}

test("the first matching route wins, then the listener's upstream, whatever the Host", () => {
  const route = routerOf({
    upstream: 'orders',
    routes: [
      { match: { prefix: '/find', methods: ['post'] }, upstream: 'orders' },
      { match: { prefix: '/find' }, upstream: 'search' },
    ],
  });
  expect(route({ target: '/find' })).toBe('search');
  expect(route({ target: '/find', method: 'POST' })).toBe('orders');
  expect(route({ host: 'search' })).toBe('orders');
});

test.each([
  [
    { prefix: '/api' },
    ['/api', '/api/', '/api/x?y', '//api', '/x/../api', '/%61pi'],
    ['/apix', '/api/../x', '/api%2Fx'],
  ],
  [{ prefix: '/' }, ['/', '/x'], []],
  [{ exact: '/api' }, ['/api', '/api?x'], ['/api/', '/api/x']],
  [{ regex: '^/v\\d+/' }, ['/v2/x'], ['/x/v2/', '/x?/v2/']],
])('%j matches the normalised path', (match, hits, misses) => {
  const route = routerOf({ routes: [{ match, upstream: 'search' }] });
  expect([...hits, ...misses].filter((target) => route({ target }) === 'search')).toEqual(hits);
});

test('a host matches in any case, with any port or a trailing dot', () => {
  const route = routerOf({ routes: [{ match: { host: 'shop.example' }, upstream: 'search' }] });
  expect(route({ host: 'SHOP.example.:8080' })).toBe('search');
  expect(route({ host: 'shop.example.org' })).toBeUndefined();
});

test.each([
  [
    '*.shop.example',
    ['a.shop.example', 'A.B.shop.example.:80'],
    ['shop.example', '.shop.example', 'ashop.example'],
  ],
  ['.shop.example', ['shop.example', 'a.shop.example'], ['ashop.example']],
  ['shop.*', ['shop.example', 'shop.co.example'], ['shop', 'shop.', 'shopping.example']],
  [['a.example', '[::1]'], ['a.example', '[::1]:80'], ['b.example']],
  ['*', ['', 'a.example'], []],
])('the host pattern %j', (host, hits, misses) => {
  const route = routerOf({ routes: [{ match: { host }, upstream: 'search' }] });
  expect([...hits, ...misses].filter((each) => route({ host: each }) === 'search')).toEqual(hits);
});

test.each([
  ['beta', ['beta'], ['Beta', 'beta2', undefined]],
  [{ regex: '^b' }, ['beta'], ['alpha', undefined]],
  [{ present: true }, ['', 'x'], [undefined]],
  [{ present: false }, [undefined], ['']],
])('the header test %j', (wanted, hits, misses) => {
  const route = routerOf({
    routes: [{ match: { headers: { 'X-Track': wanted } }, upstream: 'search' }],
  });
  const matches = (value) => route({ fields: value === undefined ? [] : ['x-TRACK', value] });
  expect([...hits, ...misses].filter(matches)).toEqual(hits);
});

test('a split follows its weights exactly, and a weight of 0 gets nothing', () => {
  const service = { service: 'any' };
  const route = routerOf(
    { routes: [{ split: { a: 30, b: 10, c: 0 } }] },
    { a: service, b: service, c: service },
  );
  expect(Array.from({ length: 8 }, route).join('')).toBe('aabaaaba');
});

test.each([
  'orders',
  'ORDERS:80',
  'order-api',
  'order-api.shop',
  'order-api.shop.svc',
  'order-api.shop.svc.cluster.local.:8080',
])('the Host %s names an upstream', (host) => expect(routerOf({})({ host })).toBe('orders'));

test.each(['order-api.other', 'orders.example', 'localhost'])('the Host %s names none', (host) => {
  expect(routerOf({})({ host })).toBeUndefined();
});

test('upstreams on two ports of one Service are told apart by the port', () => {
  const route = routerOf(
    {},
    { web: { service: 'api.shop:80' }, rpc: { service: 'api.shop:9000' } },
  );
  expect([route({ host: 'api' }), route({ host: 'api.shop:9000' })]).toEqual(['web', 'rpc']);
});

test('the only upstream takes any request that is not in proxy form', () => {
  const route = routerOf({}, { orders: { service: 'orders' } });
  expect(route({ host: 'elsewhere.example' })).toBe('orders');
  expect(route({ host: 'elsewhere.example', proxyForm: true })).toBeUndefined();
});

test('a listener beyond loopback reaches only what it names', () => {
  const route = routerOf({
    listen: ':80',
    routes: [{ match: { prefix: '/a' }, upstream: 'search' }],
  });
  expect(route({ host: 'orders' })).toBeUndefined();
});
