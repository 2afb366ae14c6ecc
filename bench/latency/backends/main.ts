import { createServer, type RequestListener } from 'node:http';
import { tcpAddress } from '../../../src/wire/net/address.js';
import { listen } from '../../../src/wire/net/listen.js';
import { QUIET_RUNTIME } from '../../../src/support/runtime.js';
import { machineClock as clock } from '../../support/clock.js';
import { at, times } from '../../support/lists.js';
import { HOST } from '../../support/ports.js';
import type { FleetPlan } from '../fleet.js';
import { BACKENDS, BALANCERS } from '../scenarios.js';
import { resumeAt, troubledAt } from '../schedule.js';
import { Backend, workOf } from './backend.js';

const { reports, scenario, phases } = JSON.parse(at(process.argv, 2)) as FleetPlan;
const { slowdown, refuses = false, pauseMs, patienceMs } = scenario;

let startMs = Infinity;
process.stdin.on('data', (line) => (startMs = Number(String(line))));
process.stdin.on('end', () => process.exit());

const backends = times(BACKENDS, (index) => {
  const slowdownAt = (atMs: number): number =>
    troubledAt(phases, atMs - startMs).includes(index) ? slowdown : 1;
  return new Backend(clock, reports, slowdownAt, refuses && troubledAt(phases, 0).includes(index), {
    resumeAt: (atMs) =>
      pauseMs && atMs > startMs ? startMs + resumeAt(phases, index, atMs - startMs, pauseMs) : atMs,
    finishesAll: patienceMs !== undefined,
  });
});

/** It lives among the backends, to see each queue's exact work and each speed with no delay. */
const oracle: RequestListener = (request, response) => {
  const finishes = backends.map((backend) =>
    backend.refuses ? Infinity : backend.workers.finishTime(workOf(request)),
  );
  const soonest = finishes.indexOf(Math.min(...finishes));
  at(backends, Math.max(0, soonest)).serve(request, response);
};

async function serve(listener: RequestListener): Promise<number> {
  // Idle connections stay open, so that no contender loses a request to a race with their closing.
  const server = createServer({ keepAliveTimeout: 0 }, listener);
  return (await listen(server, tcpAddress(HOST, 0), 'a backend', QUIET_RUNTIME.log)).port;
}

console.log(
  JSON.stringify({
    msg: 'started',
    backends: await Promise.all(backends.map((backend) => serve(backend.serve.bind(backend)))),
    oracles: await Promise.all(times(BALANCERS, () => serve(oracle))),
  }),
);
