import { join } from 'node:path';
import { ROOT, start } from '../support/command.js';
import { tempFile } from '../support/files.js';

/** The soak ends a run that hangs by itself, and says why. */
const TIMEOUT_MS = 240_000;

function soak(...args) {
  const main = ['--import', 'tsx', join(ROOT, 'bench/soak/main.ts'), '--duration', '0s'];
  return start(process.execPath, [...main, ...args], { cwd: ROOT }).exited;
}

/** Runs `code` in the sidecar's process for each connection, once traffic is under way. */
function planted(code) {
  const plant = `
    import { subscribe } from 'node:diagnostics_channel';
    let connections = 0;
    subscribe('net.server.socket', () => {
      if (++connections > 100) ${code};
    });`;
  return soak('--preload', tempFile('plant.mjs', plant));
}

it(
  'passes two rounds of the soak, in which faults do strike',
  async () => {
    const { stdout, code } = await soak();

    expect(stdout).toMatch(
      /^round 2: 1200 requests, [1-9]\d* saved by a retry, [1-9]\d* failed.*\npassed/m,
    );
    expect(stdout).toMatch(/^round 2: .* [1-9]\d* hedged; [1-9]\d* from the cache, [1-9]\d* mirr/m);
    expect(stdout).toMatch(/^round 2: .* [1-9]\d* delayed, (\d+) of \1 filter cases seen;/m);
    expect(stdout).toMatch(/^round 2: .* [5-9]\d% by HTTP\/2, (\d+) of \1 HTTP\/2 cases seen;/m);
    expect(stdout).toMatch(/^round 2: .* connections\/requests [1-9]\d*\/\d+ HTTP\/1\.1/m);
    expect(code).toBe(0);
  },
  TIMEOUT_MS,
);

it(
  'fails the soak by a crash',
  async () => {
    const { stdout, stderr, code } = await planted('throw new Error("planted")');

    expect(stdout).toContain('a crash: the sidecar ended with 1');
    expect(stderr).toContain('Error: planted');
    expect(code).toBe(1);
  },
  TIMEOUT_MS,
);
