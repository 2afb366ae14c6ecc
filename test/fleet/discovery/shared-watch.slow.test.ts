import { openCluster } from '../../../src/fleet/discovery/kubernetes/index.js';
import { systemClock } from '../../../src/support/clock.js';
import { endpointSlice, startApiServer } from '../../support/api-server.js';
import { onCleanup } from '../../support/cleanup.js';
import { testRuntime } from '../../support/runtime.js';
import { startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

let server, followService;
beforeEach(async () => {
  server = await startApiServer();
  const env = { KUBECONFIG: server.kubeconfig };
  followService = openCluster({ api: 'endpointslices' }, env, testRuntime(systemClock));
  for (const service of ['a', 'b', 'c']) publish(service, 1);
});

function publish(service, host, extra = {}) {
  const endpoints = [{ address: `192.0.2.${host}` }];
  server.apply(endpointSlice({ service, ports: [{ port: 80 }], endpoints, ...extra }));
}

/** `sets` has each set that it was given, as the last numbers of the addresses. */
function follow(name, more = {}) {
  const discovery = followService({ name, ...more });
  onCleanup(() => discovery.stop());
  const sets = [];
  const started = discovery.start((set) =>
    sets.push(set.map(({ address }) => address.host.split('.')[3]).join()),
  );
  const sees = (hosts) => eventually(() => expect(sets.at(-1)).toBe(String(hosts)));
  return { discovery, sets, started, sees };
}

const selectors = (isWatch) =>
  server.requests
    .map(({ url }) => new URL(url, 'https://127.0.0.1').searchParams)
    .filter((query) => query.has('labelSelector') && query.has('watch') === isWatch)
    .map((query) => query.get('labelSelector').replace('kubernetes.io/service-name', '').trim());

/** Waits until the watch that was opened last is this one, and the only one. */
const watchesOnly = (selector) =>
  eventually(() => expect([selectors(true).at(-1), server.watchers()]).toEqual([selector, 1]));

test('Services that start together cost one list and one watch for each namespace', async () => {
  publish('a', 7, { namespace: 'shop' });
  const all = [
    follow('a'),
    follow('b'),
    follow('b', { port: '' }),
    follow('a', { namespace: 'shop' }),
  ];
  await Promise.all(all.map(({ started }) => started));
  expect(all.map(({ sets }) => sets)).toEqual([['1'], ['1'], ['1'], ['7']]);
  await eventually(() => expect(server.watchers()).toBe(2));
  expect(selectors(false).sort()).toEqual(['=a', 'in (a,b)']);
  expect(server.requests).toHaveLength(4);
});

test('a change is told to its own Service alone', async () => {
  const [a, b] = [follow('a'), follow('b')];
  await watchesOnly('in (a,b)');
  publish('c', 2);
  server.bookmark();
  publish('a', 2);
  await a.sees(2);
  expect([a.sets, b.sets]).toEqual([['1', '2'], ['1']]);
});

test("a slice that is given another Service's label moves there", async () => {
  const [a, b] = [follow('a'), follow('b')];
  await watchesOnly('in (a,b)');
  publish('a', 2, { name: 'moved' });
  await a.sees([1, 2]);
  publish('b', 2, { name: 'moved' });
  await b.sees([1, 2]);
  expect(a.sets.at(-1)).toBe('1');
});

test('a slice that cannot be read troubles its own Service alone, until it is mended', async () => {
  const [a, b] = [follow('a'), follow('b')];
  await watchesOnly('in (a,b)');
  server.apply({ ...endpointSlice({ service: 'a' }), ports: [null] });
  server.bookmark();
  publish('b', 2);
  await b.sees(2);
  expect([a.sets.at(-1), a.discovery.problem]).toEqual(['1', expect.stringContaining('be read')]);
  expect(b.discovery.problem).toBeUndefined();
  publish('a', 3);
  await a.sees(3);
  expect(a.discovery.problem).toBeUndefined();
});

describe('a Service that is added', () => {
  test('leaves the others their watch until the new one is open, and never takes them back', async () => {
    const a = follow('a');
    await watchesOnly('=a');
    const list = server.hold((query) => !query.watch);
    const b = follow('b');
    await eventually(() => expect(list.count()).toBe(1));
    for (const host of [2, 3]) publish('a', host);
    await a.sees(3);

    list.release();
    await b.started;
    expect(b.sets).toEqual(['1']);
    await watchesOnly('in (a,b)');
    publish('a', 4);
    await a.sees(4);
    expect([...new Set(a.sets)]).toEqual(['1', '2', '3', '4']);
    expect(a.sets).toEqual(a.sets.toSorted());
  });

  test('is the only one in trouble if its list fails', async () => {
    const a = follow('a');
    await watchesOnly('=a');
    server.forbidden.add('endpointslices');
    const b = follow('b');
    await b.started;
    expect(b.discovery.problem).toContain('forbidden');
    publish('a', 2);
    await a.sees(2);
    expect(a.discovery.problem).toBeUndefined();

    server.forbidden.clear();
    await b.sees(1);
    await watchesOnly('in (a,b)');
  });

  test('while another is being added takes the place of that list', async () => {
    follow('a');
    await watchesOnly('=a');
    const list = server.hold((query) => query.labelSelector.endsWith('(a,b)'));
    const b = follow('b');
    await eventually(() => expect(list.count()).toBe(1));
    await Promise.all([b.started, follow('c').started]);
    await watchesOnly('in (a,b,c)');
  });
});

describe('a Service that is no longer followed', () => {
  test('leaves the selector, and is not given its old pods when it comes back', async () => {
    const [, b] = [follow('a'), follow('b')];
    await watchesOnly('in (a,b)');
    b.discovery.stop();
    await watchesOnly('=a');
    publish('b', 2);
    const again = follow('b');
    await again.started;
    expect(again.sets).toEqual(['2']);
  });

  test('costs no list if it comes back at once', async () => {
    const [, b] = [follow('a'), follow('b')];
    await watchesOnly('in (a,b)');
    b.discovery.stop();
    const again = follow('b');
    await again.started;
    expect(again.sets).toEqual(['1']);
    expect(server.requests).toHaveLength(2);
  });
});

test('hundreds of Services are split so that no URL is long, and one more disturbs one watch', async () => {
  const names = Array.from({ length: 300 }, (_, index) => `s${index}-`.padEnd(63, 'x'));
  for (const name of names) publish(name, 1);
  const all = names.map((name) => follow(name));
  await Promise.all(all.map(({ started }) => started));
  await eventually(() => expect(server.watchers()).toBe(5));
  expect(Math.max(...server.requests.map(({ url }) => url.length))).toBeLessThan(4500);

  await follow('a').started;
  expect(selectors(false)).toHaveLength(6);
  expect(all.filter(({ sets }) => sets[0] !== '1')).toEqual([]);
});

test('a sidecar starts with one list, and a reload keeps what is known of the backends', async () => {
  const settings = (...names) => ({
    upstreams: Object.fromEntries(names.map((service) => [service, { service, load: false }])),
  });
  const env = { KUBECONFIG: server.kubeconfig };
  const { reload, logs, backends } = await startSidecar(settings('a', 'b'), { env });
  await watchesOnly('in (a,b)');
  expect(server.requests).toHaveLength(2);

  const before = logs.length;
  await reload(settings('a', 'c'));
  await watchesOnly('in (a,c)');
  expect(await backends()).toHaveLength(2);
  const told = logs.slice(before).map(({ upstream }) => upstream);
  expect(told).toContain('c');
  expect(told).not.toContain('a');
});
