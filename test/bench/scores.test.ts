import { meanRatio, scoreOf, scoresOf } from '../../bench/latency/report/scores.js';
import { summarize } from '../../bench/latency/report/statistics.js';
import { percentile } from '../../bench/support/lists.js';
import { verdictsOf } from '../../bench/latency/report/targets.js';

function run(scenario, contender, ...latenciesMs) {
  return { scenario, contender, seed: 1, latenciesMs, lateness: { p99Ms: 1, maxMs: 1 } };
}

const outcomes = (runs) => verdictsOf(scoresOf(runs)).map(({ outcome }) => outcome);

const UNEVEN = [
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

test('a ratio is against the best peer of its scenario, and the mean is geometric', () => {
  const scores = scoresOf(UNEVEN);
  expect(scoreOf(scores, 'mixed', 'paired').ratio).toBe(0.125);
  expect(meanRatio(scores, 'paired')).toBeCloseTo(0.25);
  expect(meanRatio(scores, 'nginx')).toBeUndefined();
});

test('the requests of several seeds are pooled', () => {
  const [score] = scoresOf([run('even', 'oracle', 10), run('even', 'oracle', 20, 30)]);
  expect(score).toMatchObject({ p50Ms: 20, p99Ms: 30, ratio: undefined });
});

test('a target is met only when every scenario that it covers has run', () => {
  const even = (ms) => [
    ...UNEVEN,
    ...['even', 'costly', 'refuses'].flatMap((name) => [
      run(name, 'nginx', 100),
      run(name, 'paired', ms),
    ]),
  ];
  const none = 'not measured';
  expect(outcomes(UNEVEN)).toEqual(['missed', none, none, none, none]);
  expect(outcomes(even(90))).toEqual(['missed', 'met', 'met', 'met', none]);
  expect(outcomes(even(2000))).toEqual(['missed', 'missed', 'missed', 'missed', 'missed']);
});

test('pauses are held against the oracle, and overload against the capacity', () => {
  const guarded = (ms, ...overload) =>
    outcomes([
      run('pauses', 'oracle', 100),
      run('pauses', 'guarded', ms),
      run('overload', 'guarded', ...overload),
    ]);
  expect(guarded(300, 50, 50, 2000)).toEqual(['met', 'met']);
  expect(guarded(301, 50, 2000)).toEqual(['missed', 'missed']);
});
