import { start } from '../../support/command.js';

/** Runs a program to its end and gives what it printed. Rejects unless it exits 0. */
export async function run(path, args, options?) {
  const { code, stdout, stderr } = await start(path, args, options).exited;
  if (code !== 0) throw new Error(`${path} ${args.join(' ')} exited ${code}:\n${stdout}${stderr}`);
  return stdout;
}
