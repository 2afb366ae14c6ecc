// Runs a program on one core, and reads from Linux what it has used.
import { readdirSync, readFileSync } from 'node:fs';
import type { Child, Stage } from '../support/stage.js';

/** The proxy has one core to itself; the client, the backends and this process share the other. */
export const CORES = { proxy: '0', rest: '1' };

/** From a start until memory counts as idle. */
export const SETTLE_MS = 5000;

export function startOn(
  core: keyof typeof CORES,
  stage: Stage,
  command: readonly string[],
  env: Record<string, string> = {},
): Child {
  return stage.start(command.join(' '), ['taskset', '-c', CORES[core], ...command], env);
}

/** Of all its threads. */
export function cpuMs({ pid }: Child): number {
  const nanoseconds = readdirSync(`/proc/${pid}/task`).map((thread) =>
    parseInt(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8')),
  );
  return nanoseconds.reduce((sum, each) => sum + each, 0) / 1e6;
}

/** Resident memory in MB of 10^6 bytes: now, or at its highest. */
export function residentMb(child: Child, which: 'now' | 'peak' = 'now'): number {
  return statusMb(child, which === 'now' ? 'VmRSS' : 'VmHWM');
}

/** What each further pod costs its node: resident memory less the files, which all pods share. */
export function privateMb(child: Child): number {
  return statusMb(child, 'RssAnon') + statusMb(child, 'RssShmem');
}

function statusMb({ pid }: Child, field: string): number {
  const status = readFileSync(`/proc/${pid}/status`, 'utf8');
  return (Number(new RegExp(`^${field}:\\s+(\\d+)`, 'm').exec(status)?.[1]) * 1024) / 1e6;
}
