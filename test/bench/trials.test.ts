import { PEERS } from '../../bench/latency/contenders/names.js';
import { RATED } from '../../bench/latency/report/scores.js';
import { estimatedSeconds, trialsOf } from '../../bench/latency/trials.js';

const trials = (scenario, contenders) =>
  trialsOf({ seeds: [1], scenarios: [scenario], contenders });
const who = (...args) => trials(...args).map(({ contender }) => contender);

test.each(RATED)('%s runs every peer, and Plimsoll with and without reports', (scenario) => {
  expect(who(scenario)).toEqual(expect.arrayContaining([...PEERS, 'silent', 'paired']));
});

test('a contender that is named runs wherever it can', () => {
  expect(who('even')).not.toContain('lowest-report');
  expect(who('even', ['lowest-report', 'oracle'])).toEqual(['lowest-report', 'oracle']);
  expect(who('grpc', ['traefik', 'oracle'])).toEqual(['traefik']);
  expect(() => who('grpc', ['oracle'])).toThrow('can run on real servers');
});

test('the estimate counts the longer runs under CPU limits', () => {
  const estimate = (name) =>
    estimatedSeconds(trials(name, ['nginx']), { seconds: 10, warmUpSeconds: 5 });
  expect(estimate('cpu-even') - estimate('even')).toBe(10);
});
