import { stringify } from 'yaml';
import { parseConfig } from '../../src/config/load.js';
import { IDENTITY_FILES } from '../../src/inject/identity.js';
import { send } from '../support/clients.js';
import { freePort } from '../support/ports.js';
import { recordingServer } from '../support/servers.js';
import { clusterWith, viaProxy } from '../support/services.js';
import { FREE, startSidecar } from '../support/sidecar.js';
import { DEPLOYMENT, inject, ofKind, podOf, remove } from './support.js';

const TWO = {
  orders: { service: 'orders', load: false },
  search: { service: 'search', load: false },
};
const wired = (config, text = DEPLOYMENT) =>
  inject(text, { config: stringify(config), wire: true, image: 'i' });
const envOf = ({ env = [] }) => Object.fromEntries(env.map(({ name, value }) => [name, value]));

function variablesIn(text) {
  const { containers, initContainers } = podOf(ofKind('Deployment', text)[0]);
  return { app: envOf(containers[0]), sidecar: envOf(initContainers.at(-1)) };
}

/** Runs the sidecar as it was wired, on free ports. `call` follows one of the app's variables. */
async function run(config) {
  const { app, sidecar } = variablesIn(wired(config));
  const cluster = await clusterWith({ orders: { a: 80 }, search: { a: 80 }, next: { a: 80 } });
  const moved = {};
  for (const port of sidecar.PLIMSOLL_UPSTREAM_PORTS.match(/\d+/g)) moved[port] = await freePort();
  const move = (text) => text.replace(/\d{4}/g, (port) => moved[port]);
  const env = {
    ...sidecar,
    ...cluster.env,
    PLIMSOLL_UPSTREAM_PORTS: move(sidecar.PLIMSOLL_UPSTREAM_PORTS),
  };
  const listeners = [{ ...config.listeners?.[0], ...FREE }];
  const { proxy } = await startSidecar({ ...config, listeners }, { env });
  const call = async (name, path?) =>
    (await send(move(app[name]).replace('http://', ''), path)).body;
  return { proxy, call };
}

test('a second upstream leaves the first its variables, and --remove undoes both runs', () => {
  const second = wired({ upstreams: TWO }, wired({ upstreams: { orders: TWO.orders } }));
  expect(Object.keys(variablesIn(second).app)).toEqual(
    expect.arrayContaining(['ORDERS_URL', 'ORDERS_ADDR']),
  );
  expect(second).toBe(wired({ upstreams: TWO }));
  expect(inject(second, { config: null })).toBe(second);
  expect(remove(second)).toBe(DEPLOYMENT);
});

test('each variable leads to its own upstream, and any other host is reached', async () => {
  const { call, proxy } = await run({ upstreams: TWO });
  for (const name of ['orders', 'search'])
    for (const kind of ['URL', 'ADDR'])
      expect(await call(`${name.toUpperCase()}_${kind}`)).toBe(`${name}:a`);
  expect(await viaProxy(proxy, (await recordingServer('far')).address)).toBe('far');
});

test("the user's own refuse wins", async () => {
  const { proxy } = await run({ upstreams: TWO, listeners: [{ unknownHosts: 'refuse' }] });
  expect(await viaProxy(proxy, (await recordingServer('far')).address)).toBe(404);
});

test.each([{}, { host: '*' }, { host: 'orders.default' }])(
  'a split with the match %j holds on the variable',
  async (match) => {
    const { call } = await run({
      upstreams: { ...TWO, canary: { service: 'next', load: false } },
      listeners: [
        {
          routes: [
            { match: { prefix: '/find' }, upstream: 'search' },
            { match, split: { orders: 1, canary: 1 } },
          ],
        },
      ],
    });
    const twice = async (name) => [await call(name, '/find'), await call(name, '/find')].sort();
    expect(await twice('ORDERS_URL')).toEqual(['next:a', 'orders:a']);
    expect(await twice('CANARY_URL')).toEqual(['next:a', 'next:a']);
    expect(await twice('SEARCH_URL')).toEqual(['search:a', 'search:a']);
  },
);

test.each([
  ['optional', ['127.0.0.1:7200', '127.0.0.1:7201']],
  ['required', []],
])('with mtls %s, the app is given only ports that open and take plain text', (mtls, wanted) => {
  const config = { identity: IDENTITY_FILES, upstreams: TWO, listeners: [{ mtls }] };
  const { app, sidecar } = variablesIn(wired(config));
  expect([app.ORDERS_ADDR, app.SEARCH_ADDR].filter(Boolean)).toEqual(wanted);
  const added = parseConfig(config, sidecar).listeners.slice(1);
  expect(added.map(({ listen }) => listen.text)).toEqual(wanted);
});

test("the new ports are none of the app's or the configuration's", () => {
  const config = { upstreams: TWO, inbound: [{ listen: ':7201', app: '127.0.0.1:7202' }] };
  const { app } = variablesIn(wired(config, DEPLOYMENT.replace('8080', '7200')));
  expect([app.ORDERS_ADDR, app.SEARCH_ADDR]).toEqual(['127.0.0.1:7203', '127.0.0.1:7204']);
});

test("the sidecar's variables go when they are no longer needed, but for one that the user has changed", () => {
  const one = { upstreams: { orders: TWO.orders } };
  expect(wired(one, wired({ upstreams: TWO }))).toBe(wired(one));
  const edited = wired({ upstreams: TWO }).replace('value: direct', 'value: refuse');
  expect(variablesIn(inject(edited, { config: null })).sidecar.PLIMSOLL_UNKNOWN_HOSTS).toBe(
    'refuse',
  );
});

test('a list of ports that is not well formed is a mistake', () => {
  const env = { PLIMSOLL_UPSTREAM_PORTS: 'orders' };
  expect(() => parseConfig({ upstreams: TWO }, env)).toThrow('PLIMSOLL_UPSTREAM_PORTS takes');
});

describe('the Role reads Services', () => {
  const readIn = (text) =>
    ofKind('Role', text)[0].rules.find(({ resources }) => resources[0] === 'services')
      ?.resourceNames;
  const ports = { a: { service: 'multi:http' }, b: { service: 'multi:admin' } };
  const plain = (config) => inject(DEPLOYMENT, { config: stringify(config) });

  test('behind a proxy, and where upstreams share one', () => {
    expect(readIn(wired({ upstreams: TWO }))).toEqual(['orders', 'search']);
    expect(readIn(plain({ upstreams: { ...TWO, ...ports } }))).toEqual(['multi']);
  });

  test('not where no listener routes by Host', () => {
    const listeners = ['a', 'b'].map((upstream, index) => ({
      listen: `127.0.0.1:${9000 + index}`,
      upstream,
    }));
    expect(readIn(wired({ upstreams: ports, listeners }))).toBeUndefined();
  });
});
