import { writeFileSync } from 'node:fs';

/** Resolves at the first SIGTERM or SIGINT. A second Ctrl-C ends the process at once. */
export function stopSignal(): Promise<NodeJS.Signals> {
  return new Promise((resolve) => {
    process.on('SIGTERM', resolve);
    process.once('SIGINT', resolve);
  });
}

/** Calls back at SIGUSR2, and takes the name by which `plimsoll-prestop` finds this process. */
export function onStopAnnounced(announce: () => void): void {
  process.on('SIGUSR2', announce);
  try {
    writeFileSync('/proc/self/comm', 'plimsoll-run');
  } catch {
    // Not Linux, or read-only: a hook then falls back on `plimsoll prestop`.
  }
}
