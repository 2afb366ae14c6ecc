// What declines and hedges gain. Simulated time and a fixed seed: the same numbers on any machine.
import { SCENARIOS } from '../../../bench/simulation/scenarios.js';
import { simulate } from '../../../bench/simulation/simulate.js';

jest.setTimeout(300_000);

const run = (scenario, contender) => simulate(scenario, contender, 20_000, 1);

async function ratio(name, contender, peer) {
  return (await run(SCENARIOS[name], contender)).p99 / (await run(SCENARIOS[name], peer)).p99;
}

test.each([
  ['even', 1.2],
  ['hidden', 1.2],
  ['200 balancers', 1.5],
  ['one worker', 1.5],
])("with declines, p99 on %s is at most %d times the oracle's", async (name, most) => {
  expect(await ratio(name, 'paired', 'oracle')).toBeLessThanOrEqual(most);
});

test.each(['many workers', 'light load'])(
  'few are declined on %s, where few wait',
  async (name) => {
    expect((await run(SCENARIOS[name], 'paired')).declines).toBeLessThan(0.3);
  },
);

test.each([0.85, 1.3])(
  'at a load of %d there are 25 declines for 100 requests at most',
  async (load) => {
    expect((await run({ ...SCENARIOS.even, load }, 'paired')).declines).toBeLessThanOrEqual(0.25);
  },
);

test.each(['pauses', 'app pauses'])(
  "hedged, p99 on %s is at most 3 times the oracle's",
  async (name) => {
    expect(await ratio(name, 'paired, hedged', 'oracle')).toBeLessThanOrEqual(3);
  },
);

test.each(['heavy tail, even', 'many workers', 'costly'])(
  'hedges do no harm on %s',
  async (name) => {
    // In a shorter run, chance moves the p99 of a heavy tail by more than the limit.
    const p99Of = async (contender) => (await simulate(SCENARIOS[name], contender, 100_000, 1)).p99;
    expect((await p99Of('paired, hedged')) / (await p99Of('paired'))).toBeLessThanOrEqual(1.05);
  },
);
