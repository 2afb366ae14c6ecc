import { seeded } from '../../support/runtime.js';
import { endpoint, tableOf } from '../../support/table.js';

const POLICIES = ['least-load', 'lowest-report', 'least-requests', 'round-robin', 'random', 'hash'];
const FLEET = ['a', 'b', 'c', 'd', 'e', 'f'].map((name, index) => ({
  ...endpoint(name),
  node: name,
  zone: index < 2 ? 'east' : 'west',
}));
const refusing =
  (...names) =>
  (name) =>
    names.includes(name) ? { status: 404 } : { ms: 20 };

describe.each(POLICIES)('with %s', (policy) => {
  const preferring = (prefer) => tableOf(FLEET, { policy, prefer, here: { node: 'a' } });

  test('a pod on the node that refuses all gives way to its zone, and returns once it serves', () => {
    const { shares } = preferring('node');
    const during = shares(600, refusing('a'));
    expect(during.a).toBeLessThan(0.05);
    expect(during.b).toBeGreaterThan(0.95);

    shares(1000, refusing());
    expect(shares(100, refusing()).a).toBe(1);
  });

  test('a zone that refuses all gives way to the others', () => {
    const { a, b } = preferring('zone').shares(600, refusing('a', 'b'));
    expect(a + b).toBeLessThan(0.1);
  });

  test.each([0.05, 0.4, 1])('traffic stays near where every pod refuses %d of it', (share) => {
    const { shares } = preferring('node');
    const random = seeded(3);
    const answer = () => ({ ms: 20, status: random() < share ? 404 : 200 });
    shares(1000, answer);
    expect(shares(2000, answer).a).toBeGreaterThan(0.9);
  });

  test("an old pod that refuses all is not handed the new pods' requests in their slow start", () => {
    const { set, shares, clock } = tableOf(['old'], { policy, slowStart: 1e6 });
    clock.tick(1e6);
    set(['old', 'b', 'c']);
    expect(shares(600, refusing('old')).old).toBeLessThan(0.1);
  });
});

test('lowest-report does not follow the lowest number to a pod that refuses all', () => {
  const { report, shares } = tableOf(FLEET, { policy: 'lowest-report' });
  report({ a: 0, b: 1, c: 2, d: 2, e: 2, f: 2 });
  expect(shares(600, refusing('a')).a).toBeLessThan(0.05);
});

test('round-robin by itself gives each pod its turn, whatever it answers', () => {
  expect(tableOf(FLEET, { policy: 'round-robin' }).shares(600, refusing('a')).a).toBe(1 / 6);
});
