import fc from 'fast-check';
import { avoiding, endpoint, tableOf } from '../../support/table.js';

const weights = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 8 });
const weighted = (list) => list.map((weight, index) => endpoint(`b${index}`, weight));
const sum = (list) => list.reduce((a, b) => a + b, 0);

function order(upstream, count) {
  return Array.from({ length: count }, () => {
    const lease = upstream.lease();
    lease.release();
    return lease.backend.address.host;
  });
}

describe('round-robin', () => {
  const policy = 'round-robin';

  test('weights 4:2:1 are interleaved', () => {
    const { upstream } = tableOf([endpoint('a', 4), endpoint('b', 2), endpoint('c')], { policy });
    expect(order(upstream, 14).join('')).toBe('abacaba'.repeat(2));
  });

  test('every round gives each backend exactly its weight', () => {
    fc.assert(
      fc.property(weights, (list) => {
        const { upstream } = tableOf(weighted(list), { policy });
        for (let round = 0; round < 3; round++) {
          const picks = order(upstream, sum(list));
          expect(list.map((_, i) => picks.filter((name) => name === `b${i}`).length)).toEqual(list);
        }
      }),
    );
  });

  test('a set that is told again and again does not restart the round', () => {
    const { upstream, set } = tableOf(['a', 'b', 'c'], { policy });
    const picks = Array.from({ length: 6 }, () => {
      set(['a', 'b', 'c']);
      return order(upstream, 1);
    });
    expect(picks.join('')).toBe('abcabc');
  });

  test('load and failed polls change nothing', () => {
    const { upstream, backend, report } = tableOf(['a', 'b', 'c'], { policy });
    report({ a: 100, b: 0 });
    upstream.update(backend('c'), { poll: 'silent' }, '');
    expect(order(upstream, 3).join('')).toBe('abc');
  });
});

describe('least-requests', () => {
  const policy = 'least-requests';

  test('requests that stay open are spread by weight', () => {
    fc.assert(
      fc.property(weights, (list) => {
        const { upstream } = tableOf(weighted(list), { policy });
        for (let i = 0; i < 2 * sum(list); i++) upstream.lease();
        expect(upstream.backends.map(({ inFlight }) => inFlight / 2)).toEqual(list);
      }),
    );
  });

  test('a busy backend is passed over, and the idle ones take turns', () => {
    const { upstream } = tableOf(['a', 'b', 'c'], { policy });
    expect(upstream.lease().backend.address.host).toBe('a');
    expect(order(upstream, 4).join('')).toBe('bcbc');
  });
});

test('random follows the weights', () => {
  const { shares } = tableOf([endpoint('a', 3), endpoint('b')], { policy: 'random' });
  expect(shares().a).toBeCloseTo(0.75, 1);
});

describe.each([
  'least-load',
  'lowest-report',
  'least-requests',
  'round-robin',
  'random',
  'hash',
  'consistent-hash',
])('%s', (policy) => {
  const KEYS = Array.from({ length: 50 }, (_, i) => `user${i}`);
  const chosen = (upstream, claim = avoiding()) =>
    new Set(
      KEYS.map((key) => {
        const lease = upstream.lease({ ...claim, key });
        lease.release();
        return lease.backend.address.host;
      }),
    );

  test('gives nothing to a backend that is unhealthy, down, draining or already tried', () => {
    const { upstream, backend } = tableOf(
      [
        'sick',
        { ...endpoint('down'), down: true },
        { ...endpoint('drain'), drain: true },
        'a',
        'b',
      ],
      { policy },
    );
    upstream.update(backend('sick'), { check: 'unhealthy' }, '');
    expect(chosen(upstream, avoiding(backend('a')))).toEqual(new Set(['b']));
  });

  test('uses a backup only while no primary is available', () => {
    const { upstream, backend } = tableOf(['a', { ...endpoint('spare'), backup: true }], {
      policy,
    });
    expect(chosen(upstream)).toEqual(new Set(['a']));
    upstream.update(backend('a'), { check: 'unhealthy' }, '');
    expect(chosen(upstream)).toEqual(new Set(['spare']));
    upstream.update(backend('a'), { check: 'healthy' }, '');
    expect(chosen(upstream)).toEqual(new Set(['a']));
  });

  test('fills each backend to maxInFlight and no further', () => {
    const limited = [1, 2, 3].map((n) => ({ ...endpoint(`b${n}`), maxInFlight: n }));
    const { upstream } = tableOf(limited, { policy });
    const claim = { ...avoiding(), key: 'one' };
    for (let i = 0; i < 6; i++) upstream.lease(claim);
    expect(upstream.lease(claim)).toBe('full');
    expect(upstream.backends.map(({ inFlight }) => inFlight)).toEqual([1, 2, 3]);
  });
});
