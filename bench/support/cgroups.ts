import { existsSync, mkdtempSync, readFileSync, rmdirSync, writeFileSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { dirname, join, relative } from 'node:path';
import { codeOf, messageOf } from '../../src/support/errors.js';

/** The kubelet's default. */
const PERIOD_US = 100_000;
const REMOVAL_LIMIT_MS = 10_000;

/** A cgroup whose children may have CPU limits. */
export interface CpuParent {
  readonly version: 1 | 2;
  readonly folder: string;
}

/** A new cgroup with a CPU limit. */
export class CpuLimit {
  readonly folder: string;
  readonly #version: 1 | 2;

  constructor(parent?: CpuParent) {
    try {
      const { version, folder } =
        parent ?? cpuParent(read('/proc/self/mountinfo'), read('/proc/self/cgroup'));
      this.#version = version;
      this.folder = mkdtempSync(join(folder, 'plimsoll-bench-'));
    } catch (error) {
      throw new Error(
        `cannot make a cgroup with a CPU limit (${messageOf(error)}): ` +
          'run as root on Linux, or choose --scenarios that need none',
        { cause: error },
      );
    }
  }

  /** Holds a running process, with all its threads, to so many cores. */
  async apply(pid: number, cores: number): Promise<void> {
    this.#setQuota(Math.round(cores * PERIOD_US));
    await writeFile(join(this.folder, 'cgroup.procs'), String(pid));
  }

  /** Blocks until its processes, which the caller has killed, are gone, so an exit handler may call it. */
  remove(): void {
    const limitMs = performance.now() + REMOVAL_LIMIT_MS;
    for (;;) {
      try {
        return rmdirSync(this.folder);
      } catch (error) {
        if (codeOf(error) !== 'EBUSY' || performance.now() > limitMs) throw error;
        // A process needs CPU time to exit.
        this.#setQuota(undefined);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 5);
      }
    }
  }

  #setQuota(quotaUs: number | undefined): void {
    const files =
      this.#version === 1
        ? { 'cpu.cfs_period_us': PERIOD_US, 'cpu.cfs_quota_us': quotaUs ?? -1 }
        : { 'cpu.max': `${quotaUs ?? 'max'} ${PERIOD_US}` };
    for (const [name, value] of Object.entries(files)) {
      writeFileSync(join(this.folder, name), String(value));
    }
  }
}

/**
 * From the text of a process's `mountinfo` and `cgroup` files. With v1 it is the process's own cgroup.
 * With v2 a cgroup that has processes cannot hand controllers down, so it is the nearest that already does.
 */
export function cpuParent(mountinfo: string, membership: string): CpuParent {
  const hasCpu = (list = ''): boolean => list.split(/[,\s]/).includes('cpu');
  const mounts = mountinfo.split('\n').map((line) => {
    const [, , , root = '', point = ''] = line.split(' ');
    const [type, , options] = line.split(' - ')[1]?.split(' ') ?? [];
    return { root, point, type, options };
  });
  const v1 = mounts.find(({ type, options }) => type === 'cgroup' && hasCpu(options));
  const mount = v1 ?? mounts.find(({ type }) => type === 'cgroup2');
  const path = [...membership.matchAll(/^\d+:([^:]*):(.*)$/gm)].find(([, controllers]) =>
    v1 ? hasCpu(controllers) : controllers === '',
  )?.[2];
  if (!mount || path === undefined) throw new Error('no cgroup file system is mounted');

  const own = join(mount.point, relative(mount.root, path));
  if (v1) return { version: 1, folder: own };
  for (let folder = own; folder.startsWith(mount.point); folder = dirname(folder)) {
    const file = join(folder, 'cgroup.subtree_control');
    if (existsSync(file) && hasCpu(read(file))) return { version: 2, folder };
  }
  throw new Error(`no cgroup from ${own} up has cpu in its cgroup.subtree_control`);
}

function read(file: string): string {
  return readFileSync(file, 'utf8');
}
