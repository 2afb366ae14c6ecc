import { availableParallelism, cpus } from 'node:os';

/** All the cores of the machine. Those that this process may use say nothing of the app's, or the host's. */
export function hostCores(): number {
  return cpus().length || availableParallelism();
}
