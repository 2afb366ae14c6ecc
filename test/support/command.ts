import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onCleanup } from './cleanup.js';
import { tempFile, tempFolder } from './files.js';
import { eventually } from './wait.js';

export const ROOT = join(__dirname, '../..');
export const COMMAND = join(ROOT, 'dist/plimsoll.js');

/** Starts a program with an empty home and none of this machine's settings but PATH. */
export function start(program, args, { env = {}, ...options } = {}) {
  const child = spawn(program, args, {
    env: { PATH: process.env.PATH, HOME: tempFolder(), ...env },
    ...options,
  });
  const output = { stdout: '', stderr: '' };
  child.stdout.setEncoding('utf8').on('data', (text) => (output.stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text) => (output.stderr += text));
  const exited = once(child, 'close').then(([code]) => ({ code, ...output }));
  onCleanup(() => {
    child.kill('SIGKILL');
    return exited.catch(() => undefined);
  });
  return { child, output, exited };
}

/** Starts the built command, or another build of it. */
export function plimsoll(args, { command = COMMAND, ...options } = {}) {
  return start(process.execPath, [command, ...args], options);
}

/**
 * Runs the built sidecar on free ports and waits until it has started.
 * `listeners`, `probes` and `admin` in the result are `host:port`.
 */
export async function runSidecar(settings, options?) {
  const config = {
    probes: { listen: '127.0.0.1:0' },
    admin: { listen: '127.0.0.1:0' },
    ...(settings.upstreams && { listeners: [{ listen: '127.0.0.1:0' }] }),
    ...settings,
  };
  const file = tempFile('plimsoll.json', JSON.stringify(config));
  const run = plimsoll(['--config', file], options);
  const logs = () =>
    run.output.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line));
  const { listeners, probes, admin } = await eventually(() => {
    const started = logs().find(({ msg }) => msg === 'started');
    if (!started) throw new Error(`not started: ${run.output.stdout}${run.output.stderr}`);
    return started;
  });
  const status = async () => (await fetch(`http://${admin}/api/status`)).json();
  return { ...run, file, logs, status, listeners, probes, admin, proxy: listeners[0] };
}
