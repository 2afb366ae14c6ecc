import { parseArgs } from 'node:util';
import { AdminClient } from '../src/observe/admin/client.js';
import type { TappedRequest, TappedTry } from '../src/observe/admin/tap.js';
import { harmless } from '../src/observe/status/terminal.js';
import { duration, timeOfDay } from '../src/observe/status/words.js';
import { sleep, systemClock } from '../src/support/clock.js';
import { messageOf, PlimsollError } from '../src/support/errors.js';
import { QUIET_RUNTIME } from '../src/support/runtime.js';
import { findAdmin } from './find-admin.js';
import { print } from './print.js';
import { stopSignal } from './signals.js';

const COLLECT_MS = 200;
const TIMEOUT_MS = 10_000;

const FLAGS = {
  admin: { type: 'string' },
  config: { type: 'string', short: 'c' },
  upstream: { type: 'string' },
  status: { type: 'string', multiple: true },
  'slower-than': { type: 'string' },
  json: { type: 'boolean' },
} as const;

const { stdout, stderr } = process;

export async function tap(args: string[]): Promise<number> {
  const { admin, config, json, status, ...rest } = parseArgs({ args, options: FLAGS }).values;
  const query = new URLSearchParams({ ...rest, ...(status && { status: status.join() }) });
  const client = new AdminClient(findAdmin({ config }, admin), QUIET_RUNTIME);
  const patience = (): AbortSignal => AbortSignal.timeout(TIMEOUT_MS);
  const stopped = new AbortController();
  void stopSignal().then(() => stopped.abort());
  stdout.once('error', () => stopped.abort());
  const stopping = new Promise((resolve) => stopped.signal.addEventListener('abort', resolve));

  try {
    let id = await client.openTap(query, patience());
    stderr.write('plimsoll: each request shows when it ends; Ctrl-C stops\n');
    while (!stopped.signal.aborted) {
      await sleep(systemClock, COLLECT_MS, stopped.signal);
      const batch = await client.collect(id, patience());
      if (!batch) id = await client.openTap(query, patience());
      const lines =
        batch?.requests.flatMap((each) => (json ? JSON.stringify(each) : linesOf(each))) ?? [];
      await Promise.race([stopping, print(lines.map((line) => `${harmless(line)}\n`).join(''))]);
      if (!batch)
        stderr.write('plimsoll: the tap went unread too long, and may have missed requests\n');
      else if (batch.dropped > 0)
        stderr.write(`plimsoll: ${batch.dropped} requests were too many to show\n`);
    }
    await client.closeTap(id, patience());
    return 0;
  } catch (error) {
    if (error instanceof PlimsollError) throw error;
    stderr.write(`plimsoll: ${harmless(messageOf(error))}\n`);
    return 1;
  }
}

function linesOf(request: TappedRequest): string[] {
  const { time, method, path, status, durationMs, upstream, cache, error, tries } = request;
  const isNamed = error?.startsWith(`${upstream ?? ''}: `);
  const facts = [
    status,
    request.grpcCode && `gRPC ${request.grpcCode}`,
    duration(durationMs),
    !isNamed && upstream,
    request.caller && `caller ${request.caller}`,
    cache && `cache ${cache}`,
    error,
  ];
  return [
    `${timeOfDay(time)}  ${method} ${path}  ${facts.filter(Boolean).join('  ')}`,
    ...tries.map(lineOf),
  ];
}

function lineOf(
  { backend, pod, startMs, ms, status, error, why }: TappedTry,
  index: number,
): string {
  const name = pod ? `${pod} (${backend})` : backend;
  const result = `${status ?? error ?? ''} after ${duration(ms)}`;
  return `          try ${index + 1} at ${duration(startMs)}  ${name}  ${result}  [${why}]`;
}
