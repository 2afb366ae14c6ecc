import { SCENARIOS } from '../../../bench/simulation/scenarios.js';
import { simulate } from '../../../bench/simulation/simulate.js';

test.each([
  ['even', 1.1, 1.1],
  ['mixed', 0.35, 0.6],
  ['noisy', 0.35, 0.6],
  ['hidden', 0.35, 0.6],
  ['100 backends', 0.35, 0.6],
  ['heavy tail, even', 1.1, 1.1],
  ['freezes', 0.35, 0.6],
])(
  "%s: p99 is within %d of least-connections' when paired, and else %d",
  async (name, paired, other) => {
    const run = (contender) => simulate(SCENARIOS[name], contender, 30_000, 7);
    const peer = await run('least-conn');
    for (const [contender, limit] of Object.entries({ paired, number: other, silent: other })) {
      const { p99, failed } = await run(contender);
      expect(p99 / peer.p99).toBeLessThanOrEqual(limit);
      expect(failed).toBeLessThan(0.005);
    }
  },
);

test('200 sidecars that all see the same stale numbers do not stampede', async () => {
  const scenario = SCENARIOS['200 balancers, even'];
  const [number, peer] = [
    await simulate(scenario, 'number', 60_000, 7),
    await simulate(scenario, 'least-conn', 60_000, 7),
  ];
  expect(number.failed).toBe(0);
  expect(number.p99 / peer.p99).toBeLessThan(1.3);
});
