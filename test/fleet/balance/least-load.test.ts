import { POLICIES } from '../../../src/fleet/balance/index.js';
import { Baseline } from '../../../src/fleet/estimates/latency.js';
import { poolOf } from '../../../src/fleet/table/policy.js';
import { withSlowStart } from '../../../src/fleet/balance/slow-start.js';
import { seeded } from '../../support/runtime.js';
import { avoiding, endpoint, tableOf } from '../../support/table.js';

const queue = (inFlight, serviceMs) => ({ value: inFlight, queue: { inFlight, serviceMs } });

describe.each([10, 10_000])('with %d ms of work', (ms) => {
  test('a frozen backend is noticed from the age of one request', () => {
    const { upstream, shares, clock, backend } = tableOf(['a', 'b', 'c']);
    shares(30, () => ({ ms }));
    upstream.lease(avoiding(backend('b'), backend('c'))).sent();
    clock.tick(20 * ms);
    for (let i = 0; i < 8; i++) upstream.lease().sent();
    expect(backend('a').inFlight).toBe(1);
  });

  test('one long request does not count against a backend that has answered later ones', () => {
    const { upstream, shares, clock, backend } = tableOf(['a', 'b']);
    shares(30, () => ({ ms }));
    const [long, later] = [
      upstream.lease(avoiding(backend('b'))),
      upstream.lease(avoiding(backend('b'))),
    ];
    long.sent();
    later.sent();
    clock.tick(ms);
    later.answered(200);
    later.release();
    clock.tick(100 * ms);
    for (let i = 0; i < 10; i++) upstream.lease();
    expect(backend('b').inFlight).toBeLessThanOrEqual(5);
  });

  test('a long queue on a fast backend can beat a short one on a slow backend', () => {
    const { report, upstream } = tableOf(['fast', 'slow']);
    report({ fast: queue(3, ms), slow: queue(0, 10 * ms) });
    expect(upstream.lease().backend.address.host).toBe('fast');
  });

  test('a backend that goes on reporting an old, slow service time is tried again', () => {
    const { report, shares } = tableOf(['a', 'b']);
    report({ a: queue(0, ms), b: queue(0, 50 * ms) });
    expect(shares(20, () => ({ ms })).b).toBe(0);
    // Only a request can give it a new service time to report.
    const random = seeded();
    const recovered = (name) => {
      report({ [name]: queue(0, ms * (0.95 + 0.1 * random())) });
      return { ms };
    };
    expect(shares(600, recovered).b).toBeGreaterThan(0.3);
  });

  test('a report cannot hide that the way to a backend is slow', () => {
    const { report, shares } = tableOf(['near', 'far']);
    report({ near: queue(0, ms), far: queue(0, ms) });
    expect(shares(400, (name) => ({ ms: name === 'far' ? 20 * ms : ms })).far).toBeLessThan(0.1);
  });
});

test('our own streams are taken out of a report that counts them as requests, as older sidecars do', () => {
  const { upstream, backend, report, shares } = tableOf(['old', 'new']);
  for (let i = 0; i < 20; i++) {
    const lease = upstream.lease(avoiding(backend('new')));
    lease.answered(200);
    lease.streams();
  }
  report({
    old: queue(20, 100 / 11),
    new: { value: 0, queue: { inFlight: 0, streams: 0, serviceMs: 100 } },
  });
  expect(shares(20, () => ({ ms: 100 })).old).toBeCloseTo(0.5, 1);
});

test('requests in flight spread by weight', () => {
  const { upstream, backend } = tableOf([endpoint('a', 300), endpoint('b', 100)]);
  for (let i = 0; i < 80; i++) upstream.lease();
  expect(backend('a').inFlight).toBeCloseTo(60, -0.7);
});

test('a backend that sheds load with 429 does not look idle', () => {
  const { shares } = tableOf(['a', 'b', 'c']);
  expect(
    shares(1000, (name) => (name === 'a' ? { ms: 0.1, status: 429 } : { ms: 20 })).a,
  ).toBeLessThan(0.05);
});

test.each(['least-load', 'least-requests', 'round-robin', 'lowest-report'])(
  'a pick by %s changes nothing until it is committed',
  (name) => {
    const pool = poolOf(tableOf(['a', 'b', 'c']).upstream.backends);
    const policy = POLICIES[name](seeded());
    const context = { nowMs: 0, round: 0, inFlight: 0, streams: 0, baseline: new Baseline() };
    const first = policy.pick(pool, context);
    expect(policy.pick(pool, context).backend).toBe(first.backend);
    first.commit();
    expect(policy.pick(pool, context).backend).not.toBe(first.backend);
  },
);

test('backends that were slow at the same moment are all tried again', () => {
  const { shares } = tableOf(['a', 'b', 'c']);
  shares(30, () => ({ ms: 5 }));
  shares(3, (name) => ({ ms: name === 'a' ? 5 : 100 }));
  shares(70, () => ({ ms: 5 }));
  expect(shares(300, () => ({ ms: 5 })).a).toBeCloseTo(1 / 3, 2);
});

test('cold first answers leave no lasting preference', () => {
  const { shares } = tableOf(['a', 'b', 'c']);
  shares(3, () => ({ ms: 30 }));
  const got = shares(90, () => ({ ms: 0.5 }));
  for (const name of 'abc') expect(got[name]).toBeGreaterThan(0.25);
});

test('backends that differ little share light traffic, and a much quicker one gets most of it', () => {
  const shareOf = (ms) =>
    tableOf(['a', 'b', 'c']).shares(900, (name) => ({ ms: name === 'a' ? ms : 100 })).a;
  expect(shareOf(80)).toBeCloseTo(1 / 3, 2);
  expect(shareOf(30)).toBeGreaterThan(0.9);
});

test('a pick looks at a few backends, however many there are, in slow start too', () => {
  const { upstream, clock, set } = tableOf(['senior']);
  clock.tick(1000);
  set(['senior', ...Array.from({ length: 5000 }, (_, index) => `pod${index}`)]);
  const pool = poolOf(upstream.backends);
  let looks = 0;
  const backends = new Proxy(pool.backends, {
    get: (all, key) => (key !== 'length' && looks++, all[key]),
  });
  const random = seeded();
  const policy = withSlowStart(POLICIES['least-load'](random), 1000, random);
  for (let i = 0; i < 100; i++)
    policy.pick(
      { ...pool, backends },
      { nowMs: 1000, round: 0, inFlight: 1, baseline: new Baseline() },
    );
  expect(looks / 100).toBeLessThan(25);
});
