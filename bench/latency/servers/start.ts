import { delimiter, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { CpuLimit } from '../../support/cgroups.js';
import { times } from '../../support/lists.js';
import { HOST } from '../../support/ports.js';
import { locate } from '../../support/programs.js';
import type { Stage } from '../../support/stage.js';
import type { Fleet, FleetPlan } from '../fleet.js';
import { backendCapacity, type RealServer } from '../scenarios.js';
import { troubledAt } from '../schedule.js';

const HERE = fileURLToPath(new URL('.', import.meta.url));

interface Launch {
  readonly command: readonly string[];
  readonly env?: Record<string, string>;
}

interface Server {
  /** Throws if this machine cannot run it. */
  check(): void;
  launch(stage: Stage): Launch | Promise<Launch>;
  /** A cgroup sets its speed, in place of `WORKERS` and `SLOWDOWN`. */
  readonly limited?: true;
}

export const SERVERS: Readonly<Record<RealServer, Server>> = {
  gunicorn: python('gunicorn', ['-m', 'gunicorn', '--config', 'python:wsgi_pod', 'wsgi_pod:app']),
  grpcio: python('grpcio', ['-m', 'grpc_pod']),
  node: {
    limited: true,
    check: () => new CpuLimit().remove(),
    // A TypeScript loader's thread, and V8's collection soon after a start, would spend the pod's quota.
    async launch(stage) {
      const outfile = join(stage.folder, 'compute-pod.mjs');
      await build({ entryPoints: [join(HERE, 'compute-pod.ts')], outfile, format: 'esm' });
      return { command: [process.execPath, '--no-memory-reducer', outfile] };
    },
  },
};

/** A process for each pod. */
export async function startServers(
  stage: Stage,
  name: RealServer,
  { reports, scenario, phases }: FleetPlan,
): Promise<Fleet> {
  const { backends: count, parallelism } = scenario.fleet;
  const { command, env } = await SERVERS[name].launch(stage);
  const pods = times(count, (index) => {
    const slowdown = troubledAt(phases, 0).includes(index) ? scenario.slowdown : 1;
    const child = stage.start(name, command, {
      ...env,
      HOST,
      WORKERS: String(parallelism),
      SLOWDOWN: String(slowdown),
      ...(reports === 'orca' && { ORCA: orca(backendCapacity(scenario) / slowdown) }),
    });
    return { child, slowdown };
  });

  const backends: number[] = [];
  for (const { child, slowdown } of pods) {
    backends.push((await child.started<{ port: number }>()).port);
    if (!SERVERS[name].limited) continue;
    // Only now, since a start under the limit would take many seconds.
    const limit = new CpuLimit();
    stage.onClose(() => limit.remove());
    await limit.apply(child.pid, parallelism / slowdown);
  }
  return { backends, oracles: [], begin: () => undefined };
}

/** These apps cannot see their queues, so the best weight that they can give Envoy is their true capacity. */
function orca(perSecond: number): string {
  return `TEXT rps_fractional=${perSecond.toFixed(3)}, application_utilization=1`;
}

function python(library: 'gunicorn' | 'grpcio', args: readonly string[]): Server {
  return {
    check: () => [locate('python3'), locate(library)],
    launch: () => ({
      command: [locate('python3'), '-B', ...args],
      env: { PYTHONPATH: [HERE, dirname(locate(library))].join(delimiter) },
    }),
  };
}
