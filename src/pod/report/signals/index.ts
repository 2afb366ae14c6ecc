import { readFileSync } from 'node:fs';
import { loadavg } from 'node:os';
import type { ReportConfig } from '../../../config/schema/report.js';
import type { Environment, Runtime } from '../../../support/runtime.js';
import { cgroupCounter, cpuSignal, hostCores, processCounter } from './cpu.js';
import { gaugeSignal } from './gauge.js';
import type { Signal } from './signal.js';
import { socketsSignal } from './sockets.js';

/** What can be known of where this process runs. */
export interface Surroundings {
  readonly hasInbound: boolean;
  /** It is `plimsoll agent` outside a pod, so the host's load is the one that is wanted. */
  readonly ownsHost: boolean;
  /** The pod shares its process namespace, so the app's processes are visible, and no others. */
  readonly seesApp: boolean;
}

/** The process that holds a pod's namespaces, under containerd and under OpenShift's CRI-O. */
const SANDBOX_PROCESSES = ['pause', 'pod'];

export type Source = Exclude<ReportConfig['source'], 'auto'>;

export function surroundingsOf(
  hasInbound: boolean,
  isAgent: boolean,
  env: Environment,
  root = '',
): Surroundings {
  let first = '';
  try {
    first = readFileSync(`${root}/proc/1/comm`, 'utf8').trim();
  } catch {
    // Not Linux, or hidden: then the app's processes are not visible either.
  }
  const seesApp = SANDBOX_PROCESSES.includes(first);
  return { hasInbound, seesApp, ownsHost: isAgent && !seesApp && !env.KUBERNETES_SERVICE_HOST };
}

/** Nothing, where there is no true signal: the node's load is not the pod's. */
export function sourceOf(
  { source, gauge, process }: ReportConfig,
  where: Surroundings,
): Source | undefined {
  if (source !== 'auto') return source;
  if (gauge) return 'gauge';
  if (where.hasInbound) return 'requests';
  if (process ?? where.seesApp) return 'cpu';
  return where.ownsHost ? 'loadavg' : undefined;
}

/** Nothing for `requests`, which each inbound entry measures itself. */
export function signalOf(
  source: Source | undefined,
  { process, cpuLimit, ports, gauge }: ReportConfig,
  where: Surroundings,
  isOwnPort: (port: number) => boolean,
  runtime: Runtime,
): Signal | undefined {
  switch (source) {
    case 'cpu':
      if (process ?? where.seesApp)
        return cpuSignal(processCounter(process), cpuLimit ?? hostCores(), runtime);
      if (!where.ownsHost) {
        runtime.log.warn(
          "report.source is cpu, and only this container's cgroup is visible; in a sidecar, set shareProcessNamespace",
        );
      }
      return cpuSignal(cgroupCounter(), cpuLimit, runtime);
    case 'sockets':
      return socketsSignal((port) => ports?.includes(port) ?? !isOwnPort(port));
    case 'loadavg': {
      const cores = hostCores();
      return { read: () => Promise.resolve((loadavg()[0] ?? 0) / cores) };
    }
    case 'gauge':
      return gauge && gaugeSignal(gauge, runtime);
    default:
      return undefined;
  }
}
