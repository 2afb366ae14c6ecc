// Simulated time and fixed seeds: the same numbers on any machine.
import { tryRandomFleet } from '../../../bench/simulation/harm.js';
import { SCENARIOS } from '../../../bench/simulation/scenarios.js';
import { simulate } from '../../../bench/simulation/simulate.js';

/** Fleets where declines or throttling would do harm, but for the rules that are made for them. */
const DELICATE = [91, 112, 229, 249, 251, 253, 342, 444];

test.each([...Array.from({ length: 30 }, (_, index) => index + 1), ...DELICATE])(
  'on random fleet %d, least-load does no worse than least-requests',
  async (seed) => {
    const { worst, limit } = await tryRandomFleet(seed);
    expect(worst.p99).toBeLessThanOrEqual(limit.p99);
    expect(worst.failed).toBeLessThanOrEqual(limit.failed);
  },
  300_000,
);

test.each([
  ['costly', 0.01],
  ['costly, one balancer', 0.01],
  ['refuses', 0.01],
  ['refuses some', 0.05],
  ['refuses, among 404s', 0.01],
  ['empty answers', 0.14],
  ['poison', 0],
  ['bursts', 0],
  ['event streams', 0],
  ['downloads', 0],
  ['long polls', 0],
  ['cold pods', 0],
])(
  'nor on %s, where it fails at most %d of the requests',
  async (name, mostFailed) => {
    const run = (contender) => simulate(SCENARIOS[name], contender, 20_000, 7);
    const peer = await run('least-requests');
    for (const form of ['silent', 'paired']) {
      const { p99, failed, streamPeak } = await run(form);
      expect(p99 / peer.p99).toBeLessThanOrEqual(1.1);
      expect(failed).toBeLessThanOrEqual(Math.min(mostFailed, peer.failed + 0.001));
      if (SCENARIOS[name].streams) expect(streamPeak).toBeLessThan(1.25);
    }
  },
  300_000,
);
