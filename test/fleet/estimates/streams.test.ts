import { kindOf } from '../../../src/fleet/estimates/streams.js';
import { seeded } from '../../support/runtime.js';
import { tableOf } from '../../support/table.js';
import { get, traffic } from '../../support/traffic.js';

const served = () => ({ ms: 30 });

const STREAMS = {
  'event streams and tunnels': (lease) => (lease.answered(200), lease.streams()),
  'slow downloads': (lease) => lease.answered(200),
  'gRPC streams': (lease) => lease.answered(200, true),
  'long polls': () => undefined,
};

function opener({ upstream, clock }, begin) {
  let id = 0;
  return (count) =>
    Array.from({ length: count }, () => {
      const lease = upstream.lease(get(`/rooms/${++id}/watch?since=${id}`));
      lease.sent();
      clock.tick(5);
      begin(lease);
      return lease;
    });
}

describe.each(['least-load', 'least-requests'])('%s', (policy) => {
  describe.each(Object.entries(STREAMS))('with %s open on three backends', (_name, begin) => {
    function scaledUp() {
      const table = tableOf(['a', 'b', 'c'], { policy });
      const open = opener(table, begin);
      traffic(table, { count: 30 }, served);
      const streams = open(30);
      traffic(table, { count: 200 }, served);
      table.set(['a', 'b', 'c', 'new']);
      return { ...table, open, streams };
    }

    test('new streams go to a fourth until all have about as many', () => {
      const { open, upstream } = scaledUp();
      open(30);
      for (const { inFlight } of upstream.backends)
        expect(Math.abs(inFlight - 15)).toBeLessThanOrEqual(3);
    });

    if (policy !== 'least-load') return;

    test('the fourth gets a quarter of the requests', () => {
      expect(traffic(scaledUp(), {}, served).new).toBeCloseTo(0.25, 1);
    });

    test('the streams that it gets meanwhile are no work either', () => {
      const { open, backend, clock } = scaledUp();
      open(10);
      expect(backend('new').workload.working(clock.now())).toBe(0);
    });

    test('their end does not make a backend look slow, and leaves nothing counted', () => {
      const table = scaledUp();
      traffic(table, {}, served);
      for (const lease of table.streams) {
        lease.answered(200);
        lease.release();
      }
      expect(traffic(table, { count: 60 }, served).new).toBeLessThan(0.35);
      for (const { workload } of table.upstream.backends) {
        expect(workload.working(table.clock.now())).toBe(0);
        expect(workload.streams(table.clock.now())).toBe(0);
      }
    });
  });
});

test('a backend that holds nothing but long polls is given requests again', () => {
  const table = tableOf(['a', 'b']);
  traffic(table, { count: 20 }, served);
  for (let i = 0; i < 10; i++)
    table.upstream.lease(get('/watch', { tried: [table.backend('b')] })).sent();
  traffic(table, { count: 300 }, served);
  expect(traffic(table, {}, served).a).toBeGreaterThan(0.4);
});

test('a frozen backend is not taken for one with long polls', () => {
  const table = tableOf(['a', 'b', 'c']);
  traffic(table, { count: 30 }, served);
  const got = traffic(table, { count: 6000 }, (name) => ({ ms: name === 'a' ? 60_000 : 30 }));
  expect(got.a).toBeLessThan(0.003);
});

describe('a costly request', () => {
  test('is work for as long as it runs', () => {
    const table = tableOf(['a', 'b']);
    traffic(table, { count: 20 }, served);
    table.upstream.lease(get('/', { tried: [table.backend('b')] })).sent();
    expect(traffic(table, { count: 10, everyMs: 50 }, served).a).toBeLessThan(0.2);
  });

  test('is not held against its backend once it is done', () => {
    const table = tableOf(['a', 'b', 'c', 'd']);
    const random = seeded();
    traffic(table, { count: 3000, everyMs: 20 }, () => ({ ms: random() < 0.12 ? 600 : 20 }));
    traffic(table, { count: 8, everyMs: 20 }, () => ({ ms: 20 }));
    const onA = get('/', { tried: ['b', 'c', 'd'].map(table.backend) });
    traffic(table, { count: 1, claim: () => onA }, () => ({ ms: 600 }));
    for (let i = 0; i < 8; i++) table.upstream.lease();
    expect(table.upstream.backends.map(({ inFlight }) => inFlight)).toEqual([2, 2, 2, 2]);
  });

  test('does not hide a backend that is slow at everything', () => {
    const random = seeded();
    const got = traffic(tableOf(['a', 'b', 'c', 'd']), { count: 5000, everyMs: 20 }, (name) => ({
      ms: (random() < 0.12 ? 600 : 20) * (name === 'a' ? 8 : 1),
    }));
    expect(got.a).toBeLessThan(0.08);
  });
});

test('requests are of one kind if they differ only in ids and values', () => {
  const kind = (target, method = 'GET') => kindOf({ method, target });
  expect(kind('/rooms/17/watch?since=abc')).toBe(kind('/rooms/9f3a-c2/watch?since=x'));
  const others = [kind('/pods'), kind('/pods?watch=true'), kind('/pods', 'POST'), kind('/nodes')];
  expect(new Set(others).size).toBe(4);
});

test.each([
  ['/shop.v1.Orders/List', '/feed.v1.Events/List'],
  ['/shop.v1.Orders/List', '/shop.v2.Orders/List'],
  ['/ec2.Instances/WatchV2', '/ec2.Instances/GetV2'],
  ['/twirp/shop.v1.Orders/List', '/twirp/feed.v1.Events/List'],
  ['/api/v1/events', '/api/v2beta1/events'],
])('%s and %s are of two kinds, since a digit in a name is no id', (...targets) => {
  const [one, other] = targets.map((target) => kindOf({ method: 'POST', target }));
  expect(one).not.toBe(other);
});
