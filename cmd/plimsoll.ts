#!/usr/bin/env node
import { BACKGROUND, systemClock } from '../src/support/clock.js';
import { codeOf, messageOf, PlimsollError } from '../src/support/errors.js';
import { VERSION } from '../src/support/version.js';

/** Takes the arguments after its name, and gives the exit code. */
type Command = (args: string[]) => Promise<number> | number;

/** Each is loaded only when it is asked for. */
const COMMANDS = new Map<string, () => Promise<Command>>([
  ['run', async () => (await import('./run.js')).run],
  ['validate', async () => (await import('./validate.js')).validate],
  ['probe', async () => (await import('./probe.js')).probe],
  ['status', async () => (await import('./status.js')).status],
  ['doctor', async () => (await import('./doctor.js')).doctor],
  ['tap', async () => (await import('./tap.js')).tap],
  ['prestop', async () => (await import('./prestop.js')).prestop],
  ['agent', async () => (await import('./agent.js')).agent],
  ['inject', async () => (await import('./inject.js')).inject],
  ['sign', async () => (await import('./sign.js')).sign],
  ['demo', async () => (await import('./demo.js')).demo],
]);

const FLUSH_MS = 100;

async function main(args: string[]): Promise<number> {
  if (args[0] === 'help' || args.includes('--help') || args.includes('-h')) {
    const { helpFor } = await import('./help.js');
    process.stdout.write(helpFor(args[0] === 'help' ? args[1] : args[0]));
    return 0;
  }
  if (args.includes('--version')) {
    process.stdout.write(`${VERSION}\n`);
    return 0;
  }
  const [name = 'run', ...rest] = args[0]?.startsWith('-') ? ['run', ...args] : args;
  const load = COMMANDS.get(name);
  if (!load) throw new PlimsollError('USAGE', `unknown command "${name}"`);
  return (await load())(rest);
}

function report(error: unknown): number {
  const code = codeOf(error) ?? '';
  const misused = code === 'USAGE' || code.startsWith('ERR_PARSE_ARGS');
  // Anything else is a bug, and its stack trace is wanted.
  if (!misused && !(error instanceof PlimsollError)) throw error;
  for (const line of messageOf(error).split('\n')) process.stderr.write(`plimsoll: ${line}\n`);
  const [, , name = ''] = process.argv;
  if (misused)
    process.stderr.write(`See plimsoll ${COMMANDS.has(name) ? `${name} ` : ''}--help.\n`);
  return misused || code === 'CONFIG' ? 2 : 1;
}

// A reader that has gone, such as `head`, is no reason to fail.
process.stdout.on('error', () => undefined);
process.exitCode = await main(process.argv.slice(2)).catch(report);
// Output gets a moment to drain; a stray handle, or a reader that has stopped, cannot hold us.
systemClock.after(FLUSH_MS, () => process.exit(), BACKGROUND);
