// Starts a scenario's fleet and each named contender, and has every balancer serve a request.
// The benchmark's modules need `import.meta`, so this runs outside Jest. It ends when its stdin does.
import { once } from 'node:events';
import { SCENARIOS } from '../../../bench/latency/scenarios.js';
import { schedule } from '../../../bench/latency/schedule.js';
import { clientFor, startBalancers, startFleet } from '../../../bench/latency/set-up.js';
import { runCommand } from '../../../bench/support/command.js';
import { Stage } from '../../../bench/support/stage.js';
import { eventually } from '../../support/wait.js';

await runCommand(async ([name, ...contenders]) => {
  const scenario = SCENARIOS[name];
  const { phases } = schedule(scenario, 1, 0);
  const stage = new Stage();
  const client = clientFor(name);
  const serve = (port) =>
    new Promise((resolve, reject) =>
      client.send(port, 1, (ok) => (ok ? resolve(port) : reject(new Error(`${port} failed`)))),
    );
  try {
    const fleet = await startFleet(stage, { reports: 'orca', scenario, phases });
    for (const port of fleet.backends) await eventually(() => serve(port));
    for (const contender of contenders) {
      const trial = { scenario: name, contender, seed: 1 };
      const { balancers } = await startBalancers(stage, fleet, trial);
      for (const port of balancers) await eventually(() => serve(port));
      console.log(`${contender}: ${balancers.length} served`);
    }
    await once(process.stdin.resume(), 'end');
    stage.assertRunning();
  } finally {
    client.close();
    await stage.close();
  }
});
