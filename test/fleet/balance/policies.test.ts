import { seeded } from '../../support/runtime.js';
import { endpoint, tableOf } from '../../support/table.js';

const near = (share, wanted) => expect(Math.abs(share - wanted)).toBeLessThan(0.06);

/** Latency as on loopback: under a millisecond, with a pause now and then. */
function noisy() {
  const random = seeded(7);
  return () => ({ ms: random() < 0.02 ? 5 + 20 * random() : 0.3 + 0.5 * random() });
}

describe.each(['least-load', 'lowest-report'])('%s, one request at a time', (policy) => {
  test.each([
    [0, 5, 9],
    [0.1, 0.5, 0.9],
    [1, 2, 3],
    [0.01, 0.05, 0.05],
    [200, 700, 900],
  ])('the least of %d, %d and %d gets the traffic, which follows a change', (low, middle, high) => {
    const { report, shares } = tableOf(['a', 'b', 'c'], { policy });
    report({ a: middle, b: low, c: high });
    expect(shares(300, noisy()).b).toBeGreaterThanOrEqual(0.95);
    report({ a: middle, b: high, c: low });
    expect(shares(100, noisy()).c).toBeGreaterThanOrEqual(0.95);
  });

  test.each([[{ a: 2, b: 2, c: 2 }], [{ a: 0, b: 0, c: 0 }], [{}]])(
    'ties spread evenly: %j',
    (loads) => {
      const { report, shares } = tableOf(['a', 'b', 'c'], { policy });
      report(loads);
      const got = shares(3000, noisy());
      for (const name of ['a', 'b', 'c']) near(got[name], 1 / 3);
    },
  );

  test.each([[[3, 1]], [[3, 2]], [[4, 2, 1]], [[100, 100, 400]]])(
    'ties spread by the weights %j',
    (weights) => {
      const { shares } = tableOf(
        weights.map((weight, index) => endpoint(`pod${index}`, weight)),
        { policy },
      );
      const [got, total] = [shares(), weights.reduce((sum, weight) => sum + weight)];
      weights.forEach((weight, index) => near(got[`pod${index}`], weight / total));
    },
  );

  test('a report that is too old decides nothing', () => {
    const { report, shares, clock } = tableOf(['a', 'b'], { policy });
    report({ a: 0, b: 9 }, 250);
    clock.tick(1000);
    near(shares().b, 0.5);
  });
});

describe('least-load', () => {
  test('the clearly least loaded gets the traffic even if it has been the slowest', () => {
    const { report, shares } = tableOf(['a', 'b', 'c']);
    const answer = (name) => ({ ms: name === 'a' ? 50 : 1 });
    shares(60, answer);
    report({ a: 1, b: 5, c: 9 });
    expect(shares(100, answer).a).toBeGreaterThanOrEqual(0.95);
  });

  test('one that is far quicker is followed for a steady lead, but not for one within chance', () => {
    const { report, shares } = tableOf(['a', 'b', 'c']);
    const answer = (name) => ({ ms: name === 'a' ? 1 : 50 });
    shares(60, answer);
    report({ a: 1, b: 2, c: 3 });
    expect(shares(30, answer).a).toBeGreaterThanOrEqual(0.95);

    for (let i = 0; i < 30; i++) report({ a: 1, b: 1.1 + (i % 2), c: 2.1 - (i % 2) });
    near(shares(30, answer).a, 1 / 3);
  });

  test('a stall of a few milliseconds does not break a tie', () => {
    const { shares } = tableOf(['a', 'b', 'c']);
    let count = 0;
    const got = shares(3000, () => ({ ms: count++ % 50 < 12 ? 3 : 0.4 }));
    for (const name of ['a', 'b', 'c']) near(got[name], 1 / 3);
  });

  test('a backend that reports nothing gets its share', () => {
    const { report, shares } = tableOf(['a', 'b', 'silent']);
    report({ a: 1, b: 9 });
    near(shares().silent, 1 / 3);
  });

  test('requests in flight count against even a report of zero', () => {
    const { report, upstream, backend } = tableOf(['a', 'b', 'c']);
    report({ a: 0, b: 1, c: 1 });
    for (let i = 0; i < 60; i++) upstream.lease();
    expect(backend('a').inFlight).toBeLessThan(55);
    expect(backend('a').inFlight).toBeGreaterThan(backend('b').inFlight);
  });

  test.each([
    ['slow', { ms: 50 }],
    ['quick to fail', { ms: 0.1, status: 500 }],
  ])(
    'with no reports, one that is %s is avoided, and is used again once it recovers',
    (_name, bad) => {
      const { shares } = tableOf(['a', 'b', 'c']);
      expect(shares(3000, (name) => (name === 'a' ? bad : { ms: 5 })).a).toBeLessThan(0.1);
      expect(shares(3000, () => ({ ms: 5 })).a).toBeGreaterThan(0.25);
    },
  );
});

describe('fallback', () => {
  test.each(['least-load', 'lowest-report'])('%s uses it when there is no backend', (policy) => {
    expect(tableOf([], { policy, fallback: 'spare' }).shares(5).spare).toBe(1);
  });

  test('only lowest-report uses it when no backend has a valid report', () => {
    const lowest = tableOf(['a', 'b'], { policy: 'lowest-report', fallback: 'spare' });
    expect(lowest.shares(20).spare).toBe(1);
    lowest.report({ b: 3 });
    expect(lowest.shares(20).b).toBe(1);
    expect(tableOf(['a', 'b'], { fallback: 'spare' }).shares(20).spare).toBe(0);
  });
});
