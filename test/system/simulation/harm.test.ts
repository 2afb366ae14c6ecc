// Bounds how much worse least-load may do than least-requests. It does not show that it is never
// worse. Time is simulated and the seeds are fixed, so the numbers are the same on any machine.
import { tryRandomFleet } from '../../../bench/simulation/harm.js';
import { SCENARIOS } from '../../../bench/simulation/scenarios.js';
import { simulate } from '../../../bench/simulation/simulate.js';

/** Fleets that would exceed their limits without the rules that restrain declines and throttling. */
const DELICATE = [91, 112, 229, 249, 251, 253, 342, 444];

// The limits come from bench/simulation/harm.ts, and apply to each form of report (none, a bare
// number, an inbound entry's). By default, p99 may be 1.1 times that of least-requests, and an extra
// 0.1% of all requests may fail. A fleet that exceeds this over 10,000 requests is judged on a run of
// 60,000 instead. If that exceeds it too, the first of these exceptions that applies sets the limits:
//
//   Exception                                                     p99     Extra failures
//   a faulty pod answers 200, or 404 where half or more are 404   1.1x    5%; 46% with two pods
//   least-requests itself misses over 0.1% of the deadlines       1.25x   2%
//   bursts of poison requests come with the good ones             1.25x   3.5%
//   the work takes 5 ms or less                                   1.2x    0.1%
test.each([...Array.from({ length: 30 }, (_, index) => index + 1), ...DELICATE])(
  'on random fleet %d, least-load is within 1.1x the p99 of least-requests and 0.1 points of its failure rate, or within an exception (up to 1.25x and 46 points)',
  async (seed) => {
    const { worst, limit } = await tryRandomFleet(seed);
    expect(worst.p99).toBeLessThanOrEqual(limit.p99);
    expect(worst.failed).toBeLessThanOrEqual(limit.failed);
  },
  300_000,
);

// These scenarios have no exceptions, but the same tolerance: 1.1 times the p99 of least-requests, and
// an extra 0.1% of requests failed. Each also caps the share that fails, at up to 14% where a pod gives
// empty answers. With streams, the busiest pod must have under 1.25 times the mean number of them.
// Each runs on one seed, with no reports and with an inbound entry's. Bare numbers are not tried.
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
  'on %s, least-load is within 1.1x the p99 of least-requests and 0.1 points of its failure rate, and fails at most %d of the requests',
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
