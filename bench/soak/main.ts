import { runCommand } from '../support/command.js';
import { HELP, parseOptions } from './options.js';
import { soak, type Progress } from './soak.js';

const FINDINGS_SHOWN = 20;

async function main(args: string[]): Promise<void> {
  const options = parseOptions(args);
  if (options.help) return console.log(HELP);
  const { findings, log } = await soak(options, (progress) => console.log(lineOf(progress)));
  if (findings.length === 0) return console.log(`passed, with seed ${options.seed}`);
  console.error(`The end of the sidecar's log:\n${log}`);
  for (const finding of findings.slice(0, FINDINGS_SHOWN)) console.log(finding);
  throw new Error(`failed, with seed ${options.seed}; findings: ${findings.length}`);
}

function lineOf(progress: Progress): string {
  const { rounds, requests, hidden, excused, heapBytes, sockets, timers } = progress;
  const traffic = `${requests} requests, ${hidden} saved by a retry, ${excused} failed within the rules`;
  const held = `heap ${(heapBytes / 2 ** 20).toFixed(1)} MiB, ${sockets} sockets, ${timers} timers`;
  const defences = `${progress.declined} declined, ${progress.queued} queued, ${progress.hedged} hedged`;
  const filters = `${progress.cached} from the cache, ${progress.mirrored} mirrored, ${progress.delayed} delayed, ${progress.coverage}`;
  return `round ${rounds}: ${traffic}; ${defences}; ${filters}; ${progress.http2}; ${progress.reuse}; ${held}`;
}

await runCommand(main);
// The exit handlers stop the children, which would else keep this process alive.
process.exit();
