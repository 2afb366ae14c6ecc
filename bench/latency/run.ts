import { startSimulated } from './backends/start.js';
import { machineClock } from '../support/clock.js';
import { grpcClient } from './clients/grpc.js';
import { httpClient } from './clients/http.js';
import { CONTENDERS } from './contenders/index.js';
import { generate } from './generator.js';
import { distinct, percentile, times } from '../support/lists.js';
import { seeded, shuffled } from '../support/random.js';
import type { Run, Timing, Trial } from './results.js';
import { BALANCERS, SCENARIOS, type Scenario } from './scenarios.js';
import { schedule } from './schedule.js';
import { SERVERS, startServers } from './servers/start.js';
import { locate } from '../support/programs.js';
import { Stage } from '../support/stage.js';
import { trafficSeconds } from './trials.js';

/** Time for the backends to hear when the run begins. */
const LEAD_MS = 100;

/** Throws if this machine lacks something that a trial needs. */
export function check(trials: readonly Trial[]): void {
  for (const { needs } of trials.map(({ contender }) => CONTENDERS[contender])) {
    if (needs) locate(needs);
  }
  for (const server of distinct(trials.map(({ scenario }) => SCENARIOS[scenario].fleet.server))) {
    if (server !== 'simulated') SERVERS[server].check();
  }
}

/** One contender in one scenario, on processes of its own. */
export async function run(trial: Trial, timing: Timing): Promise<Run> {
  const scenario: Scenario = SCENARIOS[trial.scenario];
  const contender = CONTENDERS[trial.contender];
  const { server } = scenario.fleet;
  const grpc = server === 'grpcio';
  const durationMs = trafficSeconds(trial.scenario, timing) * 1000;
  const { arrivals, phases } = schedule(scenario, trial.seed, durationMs);
  const orders = (ports: readonly number[]): number[][] =>
    times(BALANCERS, (index) => shuffled(ports, seeded(trial.seed, `order ${index}`)));

  const stage = new Stage();
  try {
    const plan = { reports: contender.reports, scenario, phases };
    const fleet = await (server === 'simulated'
      ? startSimulated(stage, plan)
      : startServers(stage, server, plan));
    const entrances = await contender.start({ stage, fleet, orders, grpc });
    const startMs = machineClock.now() + LEAD_MS;
    fleet.begin(startMs);
    const client = grpc ? grpcClient() : httpClient();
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
    await stage.close();
  }
}

function tenths(ms: number): number {
  return Math.floor(ms * 10) / 10;
}
