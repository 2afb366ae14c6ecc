import fc from 'fast-check';
import { avoiding, endpoint, tableOf } from '../../support/table.js';

const KEYS = Array.from({ length: 2000 }, (_, i) => `user-${i}`);
// Spread is a matter of chance, so the fleets are the same on every run.
const RUNS = { numRuns: 20, seed: 1 };

const fleets = fc
  .uniqueArray(fc.tuple(fc.integer({ min: 1, max: 254 }), fc.integer({ min: 1, max: 4 })), {
    minLength: 2,
    maxLength: 10,
    selector: ([host]) => host,
  })
  .map((list) => list.map(([host, weight]) => endpoint(`192.0.2.${host}`, weight)));

const leaseFor = (upstream, key) => upstream.lease({ ...avoiding(), key });

function owners({ upstream }, keys = KEYS) {
  return keys.map((key) => {
    const lease = leaseFor(upstream, key);
    lease.release();
    return lease.backend.address.host;
  });
}

/** The owners that differ, as `[before, after]`. */
const moves = (before, after) =>
  before.map((host, i) => [host, after[i]]).filter(([from, to]) => from !== to);

describe.each(['hash', 'consistent-hash'])('%s', (policy) => {
  test('spreads keys by weight', () => {
    fc.assert(
      fc.property(fleets, (fleet) => {
        const placed = owners(tableOf(fleet, { policy }));
        const total = fleet.reduce((sum, { weight }) => sum + weight, 0);
        for (const { address, weight } of fleet) {
          const due = (KEYS.length * weight) / total;
          const got = placed.filter((host) => host === address.host).length;
          expect(Math.abs(got - due)).toBeLessThan(4 * Math.sqrt(due));
        }
      }),
      RUNS,
    );
  });

  test('maps a key alike, in whatever order the backends were learned', () => {
    const orders = fleets.chain((fleet) =>
      fc.tuple(fc.constant(fleet), fc.shuffledSubarray(fleet, { minLength: fleet.length })),
    );
    fc.assert(
      fc.property(orders, ([fleet, shuffled]) => {
        const late = tableOf([], { policy, slowStart: 60_000 });
        for (const [index] of shuffled.entries()) {
          late.clock.tick(20_000);
          late.set(shuffled.slice(0, index + 1));
        }
        expect(owners(late)).toEqual(owners(tableOf(fleet, { policy })));
      }),
      RUNS,
    );
  });

  test('moves only the keys of a backend that is unhealthy, and moves them back', () => {
    fc.assert(
      fc.property(fleets, (fleet) => {
        const table = tableOf(fleet, { policy });
        const before = owners(table);
        const [sick] = table.upstream.backends;
        table.upstream.update(sick, { check: 'unhealthy' }, '');
        const moved = moves(before, owners(table)).map(([from]) => from);
        expect(moved).toEqual(before.filter((host) => host === sick.address.host));
        table.upstream.update(sick, { check: 'healthy' }, '');
        expect(owners(table)).toEqual(before);
      }),
      RUNS,
    );
  });

  test('balances a request with no key by load', () => {
    const { report, shares } = tableOf(['a', 'b'], { policy });
    report({ a: 50, b: 0.1 });
    expect(shares().b).toBeGreaterThan(0.8);
  });

  test('keeps a hot key on its backend, unless there is a load bound', () => {
    const peakOf = (options) => {
      const { upstream } = tableOf(['a', 'b', 'c', 'd'], { policy, ...options });
      for (let i = 0; i < 100; i++) leaseFor(upstream, 'hot');
      return Math.max(...upstream.backends.map(({ inFlight }) => inFlight));
    };
    expect(peakOf({})).toBe(100);
    expect(peakOf({ hashLoadBound: 1.2 })).toBe(30);
  });
});

test('consistent-hash moves only the keys of a backend that leaves, or to one that comes', () => {
  fc.assert(
    fc.property(fleets, ([one, ...rest]) => {
      const table = tableOf([one, ...rest], { policy: 'consistent-hash' });
      const before = owners(table);
      table.set(rest);
      const from = moves(before, owners(table)).map(([host]) => host);
      expect(new Set(from)).toEqual(new Set([one.address.host]));
    }),
    RUNS,
  );
});

// Sidecars of two versions run side by side during a rollout.
test.each([
  ['hash', 'babacbcccabcabccbbcbbbac'],
  ['consistent-hash', 'acaaaccacccabccaaccaccac'],
])('%s places these keys where it always has', (policy, placed) => {
  const table = tableOf(['a', 'b', endpoint('c', 2)], { policy });
  expect(owners(table, KEYS.slice(0, 24)).join('')).toBe(placed);
});
