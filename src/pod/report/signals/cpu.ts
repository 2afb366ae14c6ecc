import { readdir, readFile } from 'node:fs/promises';
import { availableParallelism, cpus } from 'node:os';
import type { Pattern } from '../../../config/formats.js';
import { repeat } from '../../../support/repeat.js';
import type { Runtime } from '../../../support/runtime.js';
import type { Signal } from './signal.js';

const SAMPLE_MS = 500;
/** `/proc` counts in hundredths of a second on every architecture that Node runs on. */
const TICK_MS = 10;

/** Gives the CPU time used since it was last called, and the cores that may be used. */
export type CpuCounter = () => Promise<{
  readonly usedMs: number;
  readonly cores?: number | undefined;
}>;

function contentOf(file: string): Promise<string | undefined> {
  return readFile(file, 'utf8').catch(() => undefined);
}

/** The fields of `stat` from the third on. The name before them, in brackets, may hold anything. */
async function fieldsOf(folder: string): Promise<string[] | undefined> {
  return (await contentOf(`${folder}/stat`))?.replace(/^.*\) /s, '').split(' ');
}

/** Whether `kubectl exec`, a probe or a hook started it: it is in our cgroup, but not in our session. */
async function isExecProcess(
  folder: string,
  fields: readonly string[],
  self: string,
): Promise<boolean> {
  const [theirs, ours] = await Promise.all([folder, self].map((it) => contentOf(`${it}/cgroup`)));
  return ours !== undefined && theirs === ours && fields[3] !== (await fieldsOf(self))?.[3];
}

/** The processes that match, or all of the app's. It works under any uid. `root` is for tests. */
export function processCounter(pattern: Pattern | undefined, root = ''): CpuCounter {
  let before = new Map<string, number>();
  return async () => {
    const now = new Map<string, number>();
    let ticks = 0;
    for (const pid of await readdir(`${root}/proc`)) {
      if (!/^\d+$/.test(pid) || Number(pid) === process.pid) continue;
      const folder = `${root}/proc/${pid}`;
      const command = pattern && (await contentOf(`${folder}/cmdline`));
      if (pattern && !pattern.test(command?.replaceAll('\0', ' ') ?? '')) continue;
      const fields = await fieldsOf(folder);
      if (!fields || (!pattern && (await isExecProcess(folder, fields, `${root}/proc/self`))))
        continue;
      const used = Number(fields[11]) + Number(fields[12]);
      // With its start time, since a pid may be used again.
      const identity = `${pid}@${fields[19] ?? ''}`;
      ticks += used - (before.get(identity) ?? 0);
      now.set(identity, used);
    }
    before = now;
    if (now.size === 0) throw new Error('no process of the app is visible');
    return { usedMs: ticks * TICK_MS };
  };
}

/** This process's own cgroup, of version 2 or 1. */
export function cgroupCounter(root = ''): CpuCounter {
  const base = `${root}/sys/fs/cgroup`;
  let beforeMs = 0;
  return async () => {
    const membership = (await contentOf(`${root}/proc/self/cgroup`)) ?? '';
    /** A container has its own cgroup mounted at the top; on a host it is further down. */
    const read = async (controller: string, file: string): Promise<string | undefined> => {
      const line = membership
        .split('\n')
        .find((each) => each.split(':')[1]?.split(',').includes(controller));
      const path = line?.split(':')[2] ?? '';
      return (
        (await contentOf(`${base}/${controller}${path}/${file}`)) ??
        contentOf(`${base}/${controller}/${file}`)
      );
    };

    const v2 = /^usage_usec (\d+)/m.exec((await read('', 'cpu.stat')) ?? '')?.[1];
    const totalMs = v2 ? Number(v2) / 1e3 : Number(await read('cpuacct', 'cpuacct.usage')) / 1e6;
    if (Number.isNaN(totalMs)) throw new Error("the cgroup's CPU time cannot be read");
    const [quota, period] = v2
      ? ((await read('', 'cpu.max'))?.split(' ') ?? [])
      : await Promise.all([read('cpu', 'cpu.cfs_quota_us'), read('cpu', 'cpu.cfs_period_us')]);
    const cores = Number(quota) / Number(period);
    const usedMs = totalMs - beforeMs;
    beforeMs = totalMs;
    return { usedMs, cores: cores > 0 ? cores : undefined };
  };
}

/** CPU use over the last half second, as a share of the limit. */
export function cpuSignal(count: CpuCounter, limit: number | undefined, runtime: Runtime): Signal {
  let sampledAtMs: number | undefined;
  const sample = async (): Promise<number | Error> => {
    const sinceMs = sampledAtMs;
    sampledAtMs = undefined;
    const { usedMs, cores } = await count();
    sampledAtMs = runtime.clock.now();
    if (sinceMs === undefined) return new Error('CPU use is still being measured');
    return (
      Math.max(0, usedMs) / (sampledAtMs - sinceMs) / (limit ?? cores ?? availableParallelism())
    );
  };

  let latest: number | Error = new Error('CPU use is still being measured');
  const runs = repeat(
    () => sample().catch((error: unknown) => error as Error),
    (result) => (latest = result),
    SAMPLE_MS,
    runtime,
  );
  return {
    isShare: true,
    read: () => (typeof latest === 'number' ? Promise.resolve(latest) : Promise.reject(latest)),
    stop: () => runs.stop(),
  };
}

/**
 * The machine's core count. This process's own CPU allowance says nothing of the app's or the
 * host's.
 */
export function hostCores(): number {
  return cpus().length || availableParallelism();
}
