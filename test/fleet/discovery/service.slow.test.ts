import { openCluster } from '../../../src/fleet/discovery/kubernetes/index.js';
import { systemClock } from '../../../src/support/clock.js';
import { endpointSlice, startApiServer } from '../../support/api-server.js';
import { onCleanup } from '../../support/cleanup.js';
import { FakeClock, testRuntime } from '../../support/runtime.js';
import { eventually } from '../../support/wait.js';

let server;
beforeEach(async () => {
  server = await startApiServer();
});

function publish(hosts, extra = {}) {
  const endpoints = hosts.map((host) => ({ address: `192.0.2.${host}` }));
  server.apply(
    endpointSlice({ service: 'orders', ports: [{ name: 'http', port: 80 }], endpoints, ...extra }),
  );
}

function cluster({ api = 'endpointslices', clock = systemClock } = {}) {
  return openCluster({ api }, { KUBECONFIG: server.kubeconfig }, testRuntime(clock));
}

const lists = () => server.requests.filter(({ url }) => !url.includes('watch=')).length;

async function follow(service = {}, followService = cluster()) {
  const discovery = followService({ name: 'orders', ...service });
  onCleanup(() => discovery.stop());
  let set;
  await discovery.start(
    (endpoints) => (set = endpoints.map(({ address }) => Number(address.host.split('.')[3]))),
  );
  const sees = (hosts) => eventually(() => expect(set?.toSorted((a, b) => a - b)).toEqual(hosts));
  const watching = () => eventually(() => expect(server.watchers()).toBe(1));
  return { discovery, sees, watching, set: () => set };
}

test('the first set is there when start resolves, and changes follow', async () => {
  publish([1, 2]);
  publish([9], { service: 'other' });
  publish([8], { namespace: 'shop' });
  const { set, sees } = await follow();
  expect(set()).toEqual([1, 2]);
  publish([3], { name: 'orders-2' });
  await sees([1, 2, 3]);
  server.remove('orders-1');
  await sees([3]);
});

test('a list of several pages is read whole', async () => {
  const hosts = Array.from({ length: 230 }, (_, index) => index + 1);
  for (const host of hosts) publish([host], { name: `orders-${host}` });
  expect((await follow()).set()).toHaveLength(hosts.length);
});

test.each([
  ['a clean close', () => undefined],
  ['a 500', () => server.failNext(500, 2)],
  ['a 429', () => server.failNext(429)],
  ['HTTP 410', () => server.failNext(410)],
  ['an expired version', () => server.compact()],
])('the watch recovers from %s, and misses nothing', async (_name, disturb) => {
  publish([1]);
  const { sees, watching, discovery } = await follow();
  await watching();
  server.closeWatches();
  publish([2]);
  disturb();
  await sees([2]);
  publish([3]);
  await sees([3]);
  expect(discovery.problem).toBeUndefined();
});

test('a 403 at the start names the permission, and is recovered from', async () => {
  publish([1]);
  server.failNext(403);
  const { discovery, sees } = await follow();
  expect(discovery.problem).toContain('list and watch endpointslices in the namespace default');
  await sees([1]);
});

test('a Service that does not exist is a problem until it does', async () => {
  const { discovery, sees } = await follow();
  expect(discovery.problem).toContain('check its name and namespace');
  publish([1]);
  await sees([1]);
  expect(discovery.problem).toBeUndefined();
  // The Service itself was watched only to tell why.
  await eventually(() => expect(server.watchers()).toBe(1));
});

describe('an ExternalName Service', () => {
  beforeEach(() => {
    const spec = { type: 'ExternalName', externalName: 'orders.example' };
    server.apply({ kind: 'Service', metadata: { name: 'orders' }, spec });
  });

  test.each([
    [443, 'use dns: orders.example:443 in place of service'],
    [undefined, 'use dns: orders.example:PORT in place of service'],
  ])('with the port %s is told to use dns', async (port, advice) => {
    const { discovery } = await follow({ port });
    await eventually(() => expect(discovery.problem).toContain(advice));
  });

  test('is a possible cause, without the right to read Services', async () => {
    server.forbidden.add('services');
    const { discovery } = await follow();
    await eventually(() =>
      expect(server.requests.some(({ url }) => url.includes('/services'))).toBe(true),
    );
    expect(discovery.problem).toContain('for an ExternalName Service, use dns');
    expect(discovery.refusal).toBeUndefined();
  });
});

describe('the collection is listed again', () => {
  async function listsAfter(disturb) {
    publish([1]);
    const { watching, sees } = await follow();
    await watching();
    await disturb(watching);
    publish([2]);
    await sees([2]);
    return lists() - 1;
  }
  const closeEmpty = (times) => async (watching) => {
    for (let i = 0; i < times; i++) {
      server.closeWatches();
      await watching();
    }
  };
  const answer = (status, times) => () => {
    server.failNext(status, times);
    server.bookmark();
    server.closeWatches();
  };

  test.each([
    ['a 504 event', () => server.garble('{"type":"ERROR","object":{"code":504}}\n')],
    ['HTTP 504', answer(504, 1)],
    ['three watches that end with nothing', closeEmpty(3)],
    ['an outage', answer(503, 3)],
  ])('after %s', async (_name, disturb) => {
    expect(await listsAfter(disturb)).toBe(1);
  });

  test.each([
    ['two watches that end with nothing', closeEmpty(2)],
    ['a broken connection', () => server.dropConnections()],
    ['being told to slow down', answer(429, 3)],
  ])('but not after %s', async (_name, disturb) => {
    expect(await listsAfter(disturb)).toBe(0);
  });
});

test.each([
  ['a broken connection', () => server.dropConnections()],
  ['a line that is not JSON', () => server.garble('{"type":"MODIF\n')],
  ['a line that is no event', () => server.garble('null\n')],
  ['an error event', () => server.garble('{"type":"ERROR","object":{"code":500}}\n')],
])('the watch recovers from %s', async (_name, disturb) => {
  publish([1]);
  const { sees, watching } = await follow();
  await watching();
  disturb();
  publish([2]);
  await sees([2]);
});

describe('in time', () => {
  async function watched() {
    publish([1]);
    const clock = new FakeClock();
    const following = await follow({}, cluster({ clock }));
    await following.watching();
    await eventually(() => expect(clock.nextInMs).toBe(150_000));
    /** Ends the watch, and gives the time until the next `count` requests have each come. */
    const waitsAfterClose = async (count) => {
      const waits = [];
      server.closeWatches();
      for (let i = 0; i < count; i++) {
        const [before, startMs] = [server.requests.length, clock.now()];
        // The other timers are the limits on an answer and on silence.
        await eventually(() =>
          expect([15_000, 150_000, Infinity]).not.toContain(Math.round(clock.nextInMs)),
        );
        await clock.advance(clock.nextInMs);
        waits.push(clock.now() - startMs);
        await eventually(() => expect(server.requests.length).toBeGreaterThan(before));
      }
      return waits;
    };
    return { ...following, clock, waitsAfterClose };
  }

  test('an outage is waited out with a growing back-off, and the last set stands and ages', async () => {
    const { waitsAfterClose, set, discovery, clock } = await watched();
    server.failNext(503, 20);
    const waits = await waitsAfterClose(10);
    expect(waits[0]).toBeLessThan(300);
    expect(waits[4]).toBeGreaterThan(2000);
    expect(Math.max(...waits)).toBeLessThan(20_000);
    expect(new Set(waits.slice(-3)).size).toBe(3);
    expect(set()).toEqual([1]);
    expect(discovery.problem).toContain('503');
    expect(clock.now() - discovery.confirmedAtMs).toBeGreaterThan(30_000);
  });

  test('Retry-After is kept to', async () => {
    const { waitsAfterClose } = await watched();
    server.failNext(429);
    expect((await waitsAfterClose(2))[1]).toBe(1000);
  });

  test('a silent watch leads to a new list, and a bookmark is not silence', async () => {
    const { clock, discovery } = await watched();
    await clock.advance(100_000);
    server.bookmark();
    await eventually(() => expect(discovery.confirmedAtMs).toBe(100_000));
    await clock.advance(149_000);
    expect(server.requests).toHaveLength(2);
    await eventually(async () => {
      await clock.advance(1000);
      expect(lists()).toBe(2);
    });
  });
});

test('upstreams on one Service share one watch, until the last of them stops', async () => {
  publish([1]);
  const shared = cluster();
  const [first, second] = [await follow({}, shared), await follow({ port: 'http' }, shared)];
  await first.watching();
  expect(second.set()).toEqual([1]);
  first.discovery.stop();
  publish([2]);
  await second.sees([2]);
  expect(server.requests).toHaveLength(2);
});

describe('a port given by number', () => {
  const declare = (port) =>
    server.apply({
      kind: 'Service',
      metadata: { name: 'orders' },
      spec: { ports: [{ name: 'http', port }] },
    });

  test("is the Service's own, and follows a change to it", async () => {
    publish([1]);
    declare(8000);
    const { set, sees, discovery } = await follow({ port: 8000 });
    expect(set()).toEqual([1]);
    declare(9000);
    await sees([]);
    expect(discovery.problem).toBe('the Service has no port "8000"; it has: http');
  });

  test("without the right to read Services, is the pods' own, or else names that right", async () => {
    publish([1]);
    server.forbidden.add('services');
    expect((await follow({ port: 80 })).set()).toEqual([1]);
    expect((await follow({ port: 8000 })).discovery.problem).toContain('resources: [services]');
  });
});

test('v1 Endpoints can be watched instead', async () => {
  server.forbidden.add('endpointslices');
  const subsets = [
    {
      addresses: [{ ip: '192.0.2.1' }],
      notReadyAddresses: [{ ip: '192.0.2.2' }],
      ports: [{ port: 80 }],
    },
  ];
  server.apply({ kind: 'Endpoints', metadata: { name: 'orders' }, subsets });
  const { set, sees, discovery } = await follow({}, cluster({ api: 'endpoints' }));
  expect(set()).toEqual([1]);
  server.apply({ kind: 'Endpoints', metadata: { name: 'orders' } });
  await sees([]);
  expect(discovery.problem).toBeUndefined();
});

test('stopping closes the watch', async () => {
  publish([1]);
  const { discovery, watching } = await follow();
  await watching();
  discovery.stop();
  await eventually(() => expect(server.watchers()).toBe(0));
});
