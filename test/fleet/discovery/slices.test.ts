import { portProblem, usableEndpoints } from '../../../src/fleet/discovery/kubernetes/slices.js';

const slice = (endpoints, ports = [{ name: '', port: 80 }], addressType = 'IPv4') => ({
  addressType,
  ports,
  endpoints,
});
const pod = (address, extra = {}) => ({ addresses: [address], ...extra });
const tcp = (port?) => ({ port, protocol: 'TCP' });
const addresses = (slices, port?) =>
  usableEndpoints(slices, tcp(port)).map(({ address }) => address.text);
const TWO_PORTS = [
  { name: 'grpc', port: 9000 },
  { name: 'metrics', port: 9100 },
];

test('only ready endpoints count, and a missing condition is ready', () => {
  const endpoints = [
    pod('192.0.2.1', { conditions: { ready: true } }),
    pod('192.0.2.2', { conditions: { ready: false } }),
    pod('192.0.2.3'),
  ];
  expect(addresses([slice(endpoints)])).toEqual(['192.0.2.1:80', '192.0.2.3:80']);
});

test('a pod in two slices, or of two address families, counts once', () => {
  const targetRef = { uid: 'one' };
  const v4 = slice([pod('192.0.2.1', { targetRef })]);
  const v6 = slice([pod('2001:db8::1', { targetRef }), pod('2001:db8::2')], undefined, 'IPv6');
  expect(addresses([v6, v4, v4])).toEqual(['192.0.2.1:80', '[2001:db8::2]:80']);
});

test('null lists are empty, and are no mistake', () => {
  expect(addresses([slice(null, null)])).toEqual([]);
  expect(portProblem([slice(null, null)], tcp('http'))).toBeUndefined();
});

test('a named port may have another number in each slice', () => {
  const slices = [
    slice([pod('192.0.2.1')], TWO_PORTS),
    slice([pod('192.0.2.2')], [{ name: 'grpc', port: 9001 }]),
  ];
  expect(addresses(slices, 'grpc')).toEqual(['192.0.2.1:9000', '192.0.2.2:9001']);
});

test('of several ports, the one named http is the default; with none such, it must be named', () => {
  const pods = [pod('192.0.2.1')];
  expect(addresses([slice(pods, [...TWO_PORTS, { name: 'http', port: 81 }])])).toEqual([
    '192.0.2.1:81',
  ]);
  expect(addresses([slice(pods, TWO_PORTS)])).toEqual([]);
  expect(portProblem([slice(pods, TWO_PORTS)], tcp())).toContain('several ports (grpc, metrics)');
  expect(portProblem([slice(pods, TWO_PORTS)], tcp('web'))).toBe(
    'the Service has no port "web"; it has: grpc, metrics',
  );
});

test('a terminating pod is used only while it serves and no pod is ready', () => {
  const leaving = [
    pod('192.0.2.1', { conditions: { ready: false, serving: true, terminating: true } }),
    pod('192.0.2.2', { conditions: { ready: false, serving: false, terminating: true } }),
    pod('192.0.2.3', { conditions: { ready: true, terminating: true } }),
    pod('192.0.2.4', { conditions: { ready: false } }),
  ];
  expect(addresses([slice(leaving), slice([pod('192.0.2.9')])])).toEqual(['192.0.2.9:80']);
  expect(addresses([slice(leaving)])).toEqual(['192.0.2.1:80', '192.0.2.3:80']);
});

test('only the first address of an endpoint has meaning', () => {
  expect(addresses([slice([{ addresses: ['192.0.2.1', '192.0.2.2'] }])])).toEqual(['192.0.2.1:80']);
});

test('a headless Service with no ports needs a number', () => {
  const headless = [slice([pod('192.0.2.1')], null)];
  expect(addresses(headless, 8080)).toEqual(['192.0.2.1:8080']);
  expect(portProblem(headless, tcp())).toContain('give a number');
});

test('a port of another protocol does not count', () => {
  const ports = [
    { name: 'dns', port: 53, protocol: 'UDP' },
    { name: 'metrics', port: 9153 },
  ];
  const slices = [slice([pod('192.0.2.1')], ports)];
  expect(addresses(slices)).toEqual(['192.0.2.1:9153']);
  expect(usableEndpoints(slices, { protocol: 'UDP' })).toMatchObject([{ address: { port: 53 } }]);
});
