import { startFleet } from './backends/start.js';
import { machineClock } from '../support/clock.js';
import { CONTENDERS } from './contenders/index.js';
import { generate } from './generator.js';
import { percentile, times } from '../support/lists.js';
import { seeded, shuffled } from '../support/random.js';
import type { Run, Timing, Trial } from './results.js';
import { BALANCERS, SCENARIOS, type Scenario } from './scenarios.js';
import { schedule } from './schedule.js';
import { Stage } from '../support/stage.js';

/** Time for the backends to hear when the run begins. */
const LEAD_MS = 100;

/** One contender in one scenario, on processes of its own. */
export async function run(trial: Trial, { seconds, warmUpSeconds }: Timing): Promise<Run> {
  const scenario: Scenario = SCENARIOS[trial.scenario];
  const contender = CONTENDERS[trial.contender];
  const { arrivals, phases } = schedule(scenario, trial.seed, (warmUpSeconds + seconds) * 1000);
  const orders = (ports: readonly number[]): number[][] =>
    times(BALANCERS, (index) => shuffled(ports, seeded(trial.seed, `order ${index}`)));

  const stage = new Stage();
  try {
    const fleet = await startFleet(stage, { reports: contender.reports, scenario, phases });
    const entrances = await contender.start({ stage, fleet, orders });
    const startMs = machineClock.now() + LEAD_MS;
    fleet.begin(startMs);
    const outcomes = await generate(arrivals, entrances, startMs, scenario.patienceMs);
    stage.assertRunning();

    const measured = outcomes.filter(
      ({ arrival }) => !arrival.direct && arrival.atMs >= warmUpSeconds * 1000,
    );
    const lateness = measured.map(({ latenessMs }) => tenths(latenessMs));
    return {
      ...trial,
      latenciesMs: measured.map(({ latencyMs }) => tenths(latencyMs)),
      lateness: { p99Ms: percentile(lateness, 99), maxMs: percentile(lateness, 100) },
    };
  } finally {
    await stage.close();
  }
}

function tenths(ms: number): number {
  return Math.floor(ms * 10) / 10;
}
