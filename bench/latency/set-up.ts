import { distinct, times } from '../support/lists.js';
import { locate } from '../support/programs.js';
import { seeded, shuffled } from '../support/random.js';
import type { Stage } from '../support/stage.js';
import { startSimulated } from './backends/start.js';
import type { Client } from './clients/client.js';
import { grpcClient } from './clients/grpc.js';
import { httpClient } from './clients/http.js';
import { CONTENDERS } from './contenders/index.js';
import type { Fleet, FleetPlan } from './fleet.js';
import type { Entrances } from './generator.js';
import type { Trial } from './results.js';
import { BALANCERS, SCENARIOS, type ScenarioName } from './scenarios.js';
import { SERVERS, startServers } from './servers/start.js';

/** Throws if this machine lacks something that a trial needs. */
export function check(trials: readonly Trial[]): void {
  for (const { needs } of trials.map(({ contender }) => CONTENDERS[contender])) {
    if (needs) locate(needs);
  }
  for (const server of distinct(trials.map(({ scenario }) => SCENARIOS[scenario].fleet.server))) {
    if (server !== 'simulated') SERVERS[server].check();
  }
}

export function startFleet(stage: Stage, plan: FleetPlan): Promise<Fleet> {
  const { server } = plan.scenario.fleet;
  return server === 'simulated' ? startSimulated(stage, plan) : startServers(stage, server, plan);
}

export function startBalancers(stage: Stage, fleet: Fleet, trial: Trial): Promise<Entrances> {
  const orders = (ports: readonly number[]): number[][] =>
    times(BALANCERS, (index) => shuffled(ports, seeded(trial.seed, `order ${index}`)));
  return CONTENDERS[trial.contender].start({ stage, fleet, orders, grpc: isGrpc(trial.scenario) });
}

export function clientFor(scenario: ScenarioName): Client {
  return isGrpc(scenario) ? grpcClient() : httpClient();
}

function isGrpc(scenario: ScenarioName): boolean {
  return SCENARIOS[scenario].fleet.server === 'grpcio';
}
