// What a fleet's watches cost the real API server. bench/README.md has the method.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { brief, median, table } from '../cost/figure.js';
import { cpuMs, residentMb } from '../cost/process.js';
import { MACHINE, runCommand, wholeNumber } from '../support/command.js';
import { times } from '../support/lists.js';
import { Stage } from '../support/stage.js';
import { startApiServer } from './api-server.js';
import { PODS, Rollout } from './rollout.js';
import { Sidecars, WAYS, type Sharing } from './sidecars.js';

const HELP = `Usage: npm run bench:watches -- [options]

  --sidecars N   that follow the Services (500)
  --upstreams N  of each, on as many Services of one namespace (15)
  --changes N    each of which replaces one pod (60)
  --limit N      seconds, after which it gives up (175)`;

/** Sidecars that start at a time. */
const SURGE = 10;

interface Plan {
  readonly sidecars: number;
  readonly upstreams: number;
  readonly changes: number;
}

async function measure(stage: Stage, sharing: Sharing, plan: Plan): Promise<Map<string, string>> {
  const api = await startApiServer(stage);
  const rollout = new Rollout(api, plan.upstreams);
  await rollout.create();
  const cpuOf = async (work: () => Promise<unknown>): Promise<number> => {
    const beforeMs = cpuMs(api.process);
    await work();
    return cpuMs(api.process) - beforeMs;
  };
  const cpuOfChange = async (change: () => Promise<void>): Promise<number> => {
    const totalMs = await cpuOf(async () => {
      for (let done = 0; done < plan.changes; done++) await change();
    });
    return totalMs / plan.changes;
  };
  const aloneMs = await cpuOfChange(() => rollout.step());
  const aloneMb = residentMb(api.process);

  const sidecars = new Sidecars(api.kubeconfig, rollout.services, sharing);
  try {
    const startMs = await cpuOf(async () => {
      for (let left = plan.sidecars; left > 0; left -= SURGE)
        await Promise.all(times(Math.min(left, SURGE), () => sidecars.add()));
      while (!sidecars.haveAllPods) await sleep(100);
      // A change reaches a sidecar only once its watch is open.
      for (let left = plan.upstreams; left > 0; left--) await reachAll(rollout, sidecars);
    });
    const reachMs: number[] = [];
    const changeMs = await cpuOfChange(async () => {
      reachMs.push(await reachAll(rollout, sidecars));
    });
    const peakMb = residentMb(api.process, 'peak');
    return new Map([
      ['Open watches', String(await api.watches())],
      ['CPU for all sidecars to start, s', brief((startMs - plan.upstreams * changeMs) / 1000)],
      ['CPU a change, ms (with no sidecar)', `${brief(changeMs)} (${brief(aloneMs)})`],
      ['Peak memory, MB (with no sidecar)', `${brief(peakMb)} (${brief(aloneMb)})`],
      [
        'A change reaches all, ms (slowest)',
        `${brief(median(reachMs))} (${brief(Math.max(...reachMs))})`,
      ],
    ]);
  } finally {
    sidecars.stop();
  }
}

/** Makes one change, and gives the time from its write until the last sidecar has it. */
async function reachAll(rollout: Rollout, sidecars: Sidecars): Promise<number> {
  const startMs = performance.now();
  let learnt: Promise<void> | undefined;
  await rollout.step((pod) => (learnt = sidecars.learnOf(pod)));
  await learnt;
  return performance.now() - startMs;
}

function print(columns: ReadonlyMap<string, ReadonlyMap<string, string>>, plan: Plan): void {
  const all = [...columns.values()];
  const rows = [...(all[0]?.keys() ?? [])].map((row) => [
    row,
    ...all.map((it) => it.get(row) ?? ''),
  ]);
  console.log(table([['The API server', ...columns.keys()], ...rows]));
  console.log(
    `\n${plan.sidecars} sidecars, ${plan.upstreams} Services of ${PODS} pods, ${plan.changes} changes; ${MACHINE}.`,
  );
}

await runCommand(async (args) => {
  const text = { type: 'string' } as const;
  const options = { sidecars: text, upstreams: text, changes: text, limit: text };
  const { values } = parseArgs({ args, options: { ...options, help: { type: 'boolean' } } });
  if (values.help) return console.log(HELP);
  const plan = {
    sidecars: wholeNumber('sidecars', values.sidecars ?? '500', 1),
    upstreams: wholeNumber('upstreams', values.upstreams ?? '15', 1),
    changes: wholeNumber('changes', values.changes ?? '60', 1),
  };
  const limit = wholeNumber('limit', values.limit ?? '175', 1);
  const columns = new Map<string, Map<string, string>>();
  setTimeout(() => {
    print(columns, plan);
    console.error(`it did not finish in ${limit} s; use fewer --sidecars, or a longer --limit`);
    process.exit(1);
  }, 1000 * limit).unref();

  for (const [name, sharing] of Object.entries(WAYS)) {
    console.error(`measuring: ${name}`);
    const stage = new Stage();
    columns.set(name, await measure(stage, sharing, plan).finally(() => stage.close()));
  }
  print(columns, plan);
});
