import { PEERS } from '../../bench/latency/contenders/names.js';
import { meanRatio, RATED, REAL, scoreOf, scoresOf } from '../../bench/latency/report/scores.js';
import { summarize } from '../../bench/latency/report/statistics.js';
import { percentile } from '../../bench/support/lists.js';
import { verdictsOf } from '../../bench/latency/report/targets.js';

function run(scenario, contender, ...latenciesMs) {
  return { scenario, contender, seed: 1, latenciesMs, lateness: { p99Ms: 1, maxMs: 1 } };
}

const outcomes = (runs) => verdictsOf(scoresOf(runs)).map(({ outcome }) => outcome);

const pooled = (runs) => [1, 2, 3].flatMap((seed) => runs.map((each) => ({ ...each, seed })));

const UNEVEN = [
  run('mixed', 'envoy-hedging', 200),
  run('mixed', 'nginx', 1000),
  run('mixed', 'haproxy', 800),
  run('mixed', 'oracle', 50),
  run('mixed', 'paired', 100),
  run('noisy', 'nginx', 1000),
  run('noisy', 'paired', 250),
  run('hidden', 'envoy-orca', 400),
  run('hidden', 'paired', 200),
];

test('a percentile is a value that occurred, by nearest rank', () => {
  const values = Array.from({ length: 200 }, (_, index) => 200 - index);
  expect([0, 50, 99, 100].map((percent) => percentile(values, percent))).toEqual([
    1, 100, 198, 200,
  ]);
});

test('a request that reaches the deadline has failed', () => {
  expect(summarize([10, 20, 1999, 2000])).toEqual({ p50Ms: 20, p99Ms: 2000, failedShare: 0.25 });
});

test('a ratio is against the best peer that sends a request once', () => {
  expect(scoreOf(scoresOf(UNEVEN), 'mixed', 'paired').ratio).toBe(0.125);
});

test('the mean ratio is geometric, and needs the real fleets', () => {
  expect(meanRatio(scoresOf(UNEVEN), 'paired')).toBeUndefined();
  const real = REAL.flatMap((name) => [run(name, 'traefik', 100), run(name, 'paired', 100)]);
  expect(meanRatio(scoresOf([...UNEVEN, ...real]), 'paired')).toBeCloseTo(0.25 ** (3 / 7));
});

test('the requests of several seeds are pooled', () => {
  const [score] = scoresOf([run('even', 'oracle', 10), run('even', 'oracle', 20, 30)]);
  expect(score).toMatchObject({ p50Ms: 20, p99Ms: 30, ratio: undefined });
});

describe('the targets for ratios', () => {
  const everywhere = (ms, peers = PEERS) =>
    RATED.flatMap((name) => [
      ...peers.map((peer) => run(name, peer, 100)),
      run(name, 'silent', 110),
      run(name, 'paired', ms[name] ?? 90),
    ]);

  test('hold in each scenario, and are tighter on an uneven fleet', () => {
    expect(outcomes(pooled(everywhere({ 'cpu-even': 100 })))).toEqual(['met', 'met', 'met']);
    expect(outcomes(pooled(everywhere({ 'cpu-even': 101 })))).toEqual(['met', 'missed', 'met']);
    expect(outcomes(pooled(everywhere({ grpc: 91 })))).toEqual(['met', 'met', 'missed']);
  });

  test('are not met with a seed, a peer or a scenario left out', () => {
    const none = Array(3).fill('not measured');
    expect(outcomes(everywhere({}))).toEqual(none);
    expect(outcomes(pooled(everywhere({}, PEERS.slice(1))))).toEqual(none);
    expect(outcomes(pooled(everywhere({}).filter((it) => it.scenario !== 'grpc')))).toEqual(none);
  });
});

test('pauses are held against the oracle, and overload against the capacity', () => {
  const guarded = (ms, ...overload) =>
    outcomes(
      pooled([
        run('pauses', 'oracle', 100),
        run('pauses', 'guarded', ms),
        run('overload', 'guarded', ...overload),
      ]),
    );
  expect(guarded(300, 50, 50, 2000)).toEqual(['met', 'met']);
  expect(guarded(301, 50, 2000)).toEqual(['missed', 'missed']);
});
