import { machineClock } from '../support/clock.js';
import { percentile } from '../support/lists.js';
import { Stage } from '../support/stage.js';
import { CONTENDERS } from './contenders/index.js';
import { generate, prime } from './generator.js';
import type { Run, Timing, Trial } from './results.js';
import { SCENARIOS, type Scenario } from './scenarios.js';
import { schedule } from './schedule.js';
import { clientFor, startBalancers, startFleet } from './set-up.js';
import { trafficSeconds } from './trials.js';

/** Time for the backends to hear when the run begins. */
const LEAD_MS = 100;

/** One contender in one scenario, on processes of its own. */
export async function run(trial: Trial, timing: Timing): Promise<Run> {
  const scenario: Scenario = SCENARIOS[trial.scenario];
  const { reports } = CONTENDERS[trial.contender];
  const durationMs = trafficSeconds(trial.scenario, timing) * 1000;
  const { arrivals, phases } = schedule(scenario, trial.seed, durationMs);

  const stage = new Stage();
  const client = clientFor(trial.scenario);
  try {
    const fleet = await startFleet(stage, { reports, scenario, phases });
    const entrances = await startBalancers(stage, fleet, trial);
    await prime(client, entrances, scenario.fleet);
    const startMs = machineClock.now() + LEAD_MS;
    fleet.begin(startMs);
    const outcomes = await generate(client, arrivals, entrances, startMs, scenario.patienceMs);
    stage.assertRunning();

    const measured = outcomes.filter(
      ({ arrival }) => !arrival.direct && arrival.atMs >= timing.warmUpSeconds * 1000,
    );
    const lateness = measured.map(({ latenessMs }) => tenths(latenessMs));
    return {
      ...trial,
      latenciesMs: measured.map(({ latencyMs }) => tenths(latencyMs)),
      lateness: { p99Ms: percentile(lateness, 99), maxMs: percentile(lateness, 100) },
    };
  } finally {
    client.close();
    await stage.close();
  }
}

function tenths(ms: number): number {
  return Math.floor(ms * 10) / 10;
}
