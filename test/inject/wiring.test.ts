import { DEPLOYMENT, inject, ofKind, outcomeOf, podOf, remove } from './support.js';

const config = `upstreams: { orders: { service: orders } }
inbound: [{ listen: ':7143', app: '127.0.0.1:8080' }]
`;
const WIRE = { config, wire: true, image: 'i' };

const NAMED = DEPLOYMENT.replace('{ containerPort', '{ name: http, containerPort');
const withService = (port, workloads = NAMED, selector = '{ app: web }') => `${workloads}---
apiVersion: v1
kind: Service
metadata: { name: web, namespace: shop }
spec:
  selector: ${selector}
  ports:
    - { name: metrics, port: 9090 }
    - ${port}
`;
const SHOP = withService('{ port: 80, targetPort: http }');

const appIn = (text) => podOf(ofKind('Deployment', text)[0]).containers[0];
const targetsIn = (text) => ofKind('Service', text)[0].spec.ports.map((port) => port.targetPort);

test.each(['{ port: 80, targetPort: http }', '{ port: 80, targetPort: 8080 }', 'port: 8080'])(
  'it points the app and the Service port %s at the sidecar, and --remove undoes that',
  (port) => {
    const output = inject(withService(port), WIRE);
    expect(targetsIn(output)).toEqual([undefined, 7143]);
    expect(appIn(output)).toMatchObject({
      env: [
        { name: 'ORDERS_URL', value: 'http://127.0.0.1:7140' },
        { name: 'ORDERS_ADDR', value: '127.0.0.1:7140' },
      ],
      lifecycle: { preStop: { sleep: { seconds: 5 } } },
    });
    expect(remove(output)).toBe(withService(port));
  },
);

test('a later run keeps the wiring, and follows the configuration', () => {
  const once = inject(SHOP, WIRE);
  expect(inject(once, { config: null })).toBe(once);
  const moved = config.replace('7143', '7150').replaceAll('orders', 'stock');
  expect(inject(once, { config: moved })).toBe(inject(SHOP, { ...WIRE, config: moved }));
});

test("the app's own variable and hook stay, and it says so", () => {
  const own = `${NAMED}          env: [{ name: ORDERS_URL, value: mine }, { name: ORDERS_ADDR, value: mine }]
          lifecycle: { preStop: { exec: { command: [leave] } } }\n`;
  const { text, notes } = outcomeOf(own, WIRE);
  expect(appIn(text)).toEqual(appIn(own));
  expect(notes).toContainEqual(expect.stringContaining('the app has its own ORDERS_URL'));
  expect(remove(text)).toBe(own);
});

test('what the user has changed since is not undone', () => {
  const edited = inject(SHOP, WIRE).replace('value: http://127.0.0.1:7140', 'value: mine');
  expect(appIn(remove(edited)).env).toEqual([{ name: 'ORDERS_URL', value: 'mine' }]);
});

test('several upstreams on one listener are reached as through a proxy', () => {
  const several = 'upstreams: { a: { service: a }, b: { service: b } }';
  const { text, notes } = outcomeOf(SHOP, { ...WIRE, config: several });
  expect(appIn(text).env).toContainEqual({ name: 'HTTP_PROXY', value: 'http://127.0.0.1:7140' });
  expect(notes).toEqual([]);
});

describe('a Service stays as it is', () => {
  const port = '{ port: 80, targetPort: 8080 }';
  const canary = `${NAMED}---\n${NAMED.replace('name: web #', 'name: canary #')}`;

  test.each([
    ['without --wire', withService(port), { wire: false }],
    ['if it selects other pods', withService(port, NAMED, '{ app: other }'), {}],
    ['if it has no selector', withService(port, NAMED, '{}'), {}],
    ['if some of its pods have no sidecar', withService(port, canary), { only: ['canary'] }],
  ])('%s', (_when, input, options) => {
    const { text, notes } = outcomeOf(input, { ...WIRE, ...options });
    expect(targetsIn(text)).toEqual([undefined, 8080]);
    expect(notes).toContainEqual(expect.stringContaining('targetPort at 7143'));
  });

  test('once either of its two workloads has lost its sidecar', () => {
    const both = inject(withService(port, canary), WIRE);
    expect(targetsIn(both)).toEqual([undefined, 7143]);
    for (const name of ['web', 'canary'])
      expect(targetsIn(remove(both, [name]))).toEqual([undefined, 8080]);
  });
});
