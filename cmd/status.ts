import { parseArgs, stripVTControlCharacters } from 'node:util';
import { AdminClient } from '../src/observe/admin/client.js';
import { harmless, renderStatus } from '../src/observe/status/terminal.js';
import { sleep, systemClock } from '../src/support/clock.js';
import { messageOf, PlimsollError } from '../src/support/errors.js';
import { QUIET_RUNTIME } from '../src/support/runtime.js';
import { findAdmin } from './find-admin.js';
import { print } from './print.js';
import { stopSignal } from './signals.js';

/** A sidecar of version 0.1 answers only after a round of checks, which may be given long. */
const TIMEOUT_MS = 30_000;
const WATCH_MS = 1000;

const FLAGS = {
  admin: { type: 'string' },
  config: { type: 'string', short: 'c' },
  json: { type: 'boolean' },
  selector: { type: 'string', short: 'l' },
  namespace: { type: 'string', short: 'n' },
  'all-namespaces': { type: 'boolean', short: 'A' },
  watch: { type: 'boolean', short: 'w' },
} as const;

const { stdout, stderr, env } = process;
const isScreen = stdout.isTTY && env.TERM !== 'dumb';

export async function status(args: string[]): Promise<number> {
  const { values } = parseArgs({ args, options: FLAGS });
  const { admin, config, json, watch, selector, namespace, 'all-namespaces': everywhere } = values;
  const access = findAdmin({ config }, admin);
  if (selector !== undefined) {
    if (watch) throw new PlimsollError('USAGE', '--watch cannot go with --selector');
    const { statusOfPods } = await import('./status-of-pods.js');
    const selection = { selector, namespace, port: access.listen.port, token: access.token };
    return statusOfPods(selection, { json, everywhere });
  }
  if (namespace ?? everywhere) throw new PlimsollError('USAGE', 'a namespace needs --selector');
  const client = new AdminClient(access, QUIET_RUNTIME);
  const inPlace = watch && isScreen && !json;

  /** Whether the sidecar answered. */
  const show = async (): Promise<boolean> => {
    const begin = inPlace ? '\x1b[H\x1b[J' : '';
    try {
      const found = await client.status(AbortSignal.timeout(TIMEOUT_MS));
      const lines = json
        ? JSON.stringify(found, null, watch ? 0 : 2)
            .split('\n')
            .map(harmless)
        : renderStatus(found, isScreen && !env.NO_COLOR);
      const end = watch && !inPlace && !json ? '\n\n' : '\n';
      await print(`${begin}${(inPlace ? fitted(lines) : lines).join('\n')}${end}`);
      return true;
    } catch (error) {
      stdout.write(begin);
      stderr.write(`plimsoll: ${harmless(messageOf(error))}\n`);
      return false;
    }
  };

  if (!watch) return (await show()) ? 0 : 1;
  const readerGone = new Promise((resolve) => stdout.once('error', resolve));
  await Promise.race([stopSignal(), readerGone, repeat(show)]);
  return 0;
}

async function repeat(work: () => Promise<unknown>): Promise<never> {
  for (;;) {
    await work();
    await sleep(systemClock, WATCH_MS);
  }
}

/** As many of the lines as the screen holds. */
function fitted(lines: readonly string[]): readonly string[] {
  const [columns, rows] = [stdout.columns || 80, stdout.rows || 24];
  let used = 0;
  const cut = lines.findIndex((line) => {
    used += Math.ceil(stripVTControlCharacters(line).length / columns) || 1;
    return used > rows - 2;
  });
  return cut < 0 ? lines : [...lines.slice(0, cut), `… and ${lines.length - cut} more lines`];
}
