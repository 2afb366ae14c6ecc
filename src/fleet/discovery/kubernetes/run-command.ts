import { spawn } from 'node:child_process';
import { codeOf } from '../../../support/errors.js';
import type { Environment } from '../../../support/runtime.js';

const MAX_OUTPUT_BYTES = 1024 * 1024;
/** How many characters from the end of stderr go into an error. */
const MAX_STDERR = 300;

/** Gives what a command prints. When the signal aborts, it is killed with all that it has started. */
export function runCommand(
  command: string,
  args: readonly string[],
  env: Environment,
  signal: AbortSignal,
): Promise<string> {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const child = spawn(command, args, { env, stdio: ['ignore', 'pipe', 'pipe'], detached: true });
    const output: Buffer[] = [];
    let size = 0;
    let stderr = '';

    const kill = (reason: string): void => {
      try {
        if (child.pid) process.kill(-child.pid, 'SIGKILL');
      } catch {
        // It has just ended.
      }
      child.stdout.destroy();
      child.stderr.destroy();
      reject(new Error(reason));
    };
    const giveUp = (): void => kill('did not end in time');
    signal.addEventListener('abort', giveUp);

    child.on('error', (error) =>
      reject(new Error(`cannot be run (${codeOf(error) ?? 'error'})`, { cause: error })),
    );
    child.stdout.on('data', (chunk: Buffer) => {
      if ((size += chunk.length) > MAX_OUTPUT_BYTES) kill('printed over 1 MiB');
      else output.push(chunk);
    });
    child.stderr.on('data', (chunk: Buffer) => {
      stderr = (stderr + chunk.toString()).slice(-MAX_STDERR);
    });
    child.on('close', (code, killedBy) => {
      signal.removeEventListener('abort', giveUp);
      if (code === 0) return resolve(Buffer.concat(output).toString());
      const words = stderr.replace(/[\p{Cc}\s]+/gu, ' ').trim();
      reject(new Error(`ended with ${code ?? killedBy ?? ''}${words && `: ${words}`}`));
    });
  });
}
