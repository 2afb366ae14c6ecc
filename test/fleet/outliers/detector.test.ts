import { seeded } from '../../support/runtime.js';
import { ejectingTable, get, traffic } from '../../support/traffic.js';

const FOUR = [...'abcd'];
const BLIND = ['least-load', 'least-requests', 'round-robin', 'random'];
const ALL = [...BLIND, 'lowest-report', 'hash', 'consistent-hash'];

const withBug = (_name, { request }) =>
  request.target.startsWith('/bug') ? { ms: 1, status: 500 } : { ms: 20 };
const anyUser = (i) => get(`/users/${i}`, { key: `user${i}` });

function warm(policy, names = FOUR) {
  const table = ejectingTable(names, { policy });
  traffic(table, { count: 100, claim: anyUser }, () => ({ ms: 20 }));
  return table;
}

describe.each(ALL)('%s', (policy) => {
  test('one bad request, repeated, leaves every backend in service', () => {
    const table = warm(policy);
    traffic(table, { count: 200, claim: () => get('/bug') }, withBug);
    expect(table.ejected()).toEqual([]);
    const got = traffic(table, { claim: anyUser }, withBug);
    for (const name of FOUR) expect(got[name]).toBeCloseTo(0.25, 0.8);
  });

  test.each([2, 4, 5])(
    'so does one in every %d requests, which may keep step with the turns',
    (period) => {
      const table = warm(policy);
      const claim = (i) => (i % period === 0 ? get('/bug') : anyUser(i));
      traffic(table, { count: 2000, claim }, withBug);
      expect(table.ejected()).toEqual([]);
      expect(table.ejections.length).toBeLessThan(2);
    },
  );

  test('so do bad requests that all differ', () => {
    const table = warm(policy);
    traffic(table, { count: 200, claim: (i) => get(`/bug/${i}`) }, withBug);
    expect(table.ejected()).toEqual([]);
  });

  test('a backend that alone fails is ejected', () => {
    const table = warm(policy);
    traffic(table, { claim: anyUser }, (name) => ({ ms: 20, status: name === 'a' ? 500 : 200 }));
    expect(table.ejections).toEqual(['a']);
  });

  test('so is one whose callers alone give up', () => {
    const table = warm(policy);
    traffic(table, { count: 5000, claim: anyUser }, (name) =>
      name === 'a' ? { ms: 100, status: 'expired' } : { ms: 20 },
    );
    expect(table.ejections).toEqual(['a']);
    expect(table.backend('a')).toMatchObject({
      reason: expect.stringContaining('its caller gave up after 100ms'),
      failures: 0,
    });
  });

  test.each([
    ['too short for any backend', 5],
    ['that all the backends miss', 100],
  ])('deadlines %s count for nothing', (_name, ms) => {
    const table = warm(policy);
    traffic(table, { claim: anyUser }, () => ({ ms, status: 'expired' }));
    expect(table.ejections).toEqual([]);
  });

  test('nor do the deadlines of costly requests, which any backend would miss', () => {
    const table = warm(policy);
    const random = seeded();
    traffic(table, { count: 5000, claim: anyUser }, () =>
      random() < 0.2 ? { ms: 100, status: 'expired' } : { ms: 20 },
    );
    expect(table.ejections).toEqual([]);
  });
});

test('a bad request that its key takes to one backend after another ejects none for long', () => {
  const table = warm('consistent-hash');
  const claim = () => get('/bug', { key: 'one user' });
  traffic(table, { count: 100, claim }, withBug);
  expect(table.ejected()).toEqual([]);
  expect(table.ejections).toHaveLength(1);
  expect(table.backend(table.ejections[0]).reason).toBe(
    'the request that it failed fails on others too',
  );
});

test('a request that failed everywhere counts again once a backend has served it', () => {
  const table = warm('round-robin');
  traffic(table, { count: 50 }, () => ({ ms: 1, status: 500 }));
  traffic(table, { count: 50 }, (name) => ({ ms: 1, status: name === 'a' ? 500 : 200 }));
  expect(table.ejections).toEqual(['a']);
});

test('two broken backends of six are both ejected, though the traffic is all one request', () => {
  const table = warm('round-robin', [...'abcdef']);
  traffic(table, {}, (name) => ({ ms: 20, status: name < 'c' ? 500 : 200 }));
  expect(table.ejected()).toEqual(['a', 'b']);
});

test('a broken backend is found in the middle of bad requests', () => {
  const table = warm('round-robin');
  const random = seeded();
  const claim = (i) => (random() < 0.3 ? get('/bug') : anyUser(i));
  traffic(table, { claim }, (name, asked) =>
    name === 'a' ? { ms: 1, status: 500 } : withBug(name, asked),
  );
  expect(table.ejections).toEqual(['a']);
});

test('one that is out for deadlines returns when the others begin to miss them too', () => {
  const table = warm('round-robin');
  traffic(table, { count: 100 }, (name) =>
    name === 'a' ? { ms: 100, status: 'expired' } : { ms: 20 },
  );
  expect(table.ejected()).toEqual(['a']);
  traffic(table, { count: 100 }, () => ({ ms: 100, status: 'expired' }));
  expect(table.backend('a')).toMatchObject({
    state: 'healthy',
    reason: 'the others miss deadlines too',
  });
});
