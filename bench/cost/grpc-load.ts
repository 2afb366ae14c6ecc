// The kinds of gRPC load, from h2load. Each throws unless every call got all the bytes of its answer.
import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { HOST } from '../support/ports.js';
import { locate } from '../support/programs.js';
import type { Stage } from '../support/stage.js';
import { spentMs, type Load } from './load.js';
import { GRPC_METHODS } from './origin.js';

const HEADERS = ['content-type: application/grpc', 'te: trailers', 'grpc-timeout: 10S'];
/** Of a message: a flag and a length. */
const PREFIX_BYTES = 5;
const RUN_LIMIT_MS = 60_000;

interface Calls {
  readonly method: keyof typeof GRPC_METHODS;
  readonly connections: number;
  /** In flight on each connection. */
  readonly streams: number;
  /** The calls of a round's first run, whose rate decides how many follow. */
  readonly first: number;
  /** Further arguments of h2load. */
  readonly options?: readonly string[];
}

/** Unary calls, 32 in flight. */
export function unaryLoad(stage: Stage, seconds: number, options: readonly string[] = []): Load {
  return load(stage, seconds, { method: 'Say', connections: 4, streams: 8, first: 1000, options });
}

/** Unary calls, one at a time. */
export function serialLoad(stage: Stage, seconds: number): Load {
  return load(stage, seconds, { method: 'Say', connections: 1, streams: 1, first: 200 });
}

/** Server streams of small messages, 32 in flight. It gives the CPU time of a message. */
export function streamLoad(stage: Stage, seconds: number): Load {
  return load(stage, seconds, { method: 'Stream', connections: 4, streams: 8, first: 32 });
}

/** Unary calls with 1 MiB each way, 8 in flight. */
export function largeMessageLoad(stage: Stage, seconds: number): Load {
  return load(stage, seconds, { method: 'Large', connections: 4, streams: 2, first: 32 });
}

/**
 * A round is a few runs of a set number of calls, which fill its time. With h2load's own `--duration`
 * the last calls would be cut off, and the count of bytes could not be exact.
 */
function load(stage: Stage, seconds: number, calls: Calls): Load {
  const { method, connections, streams, first, options = [] } = calls;
  const { requestBytes, messages, bytes } = GRPC_METHODS[method];
  const request = Buffer.alloc(PREFIX_BYTES + requestBytes);
  request.writeUInt32BE(requestBytes, 1);
  const args = [
    ...[`-c${connections}`, `-m${streams}`, '-d', stage.write(`${method}.message`, request)],
    ...HEADERS.flatMap((each) => ['-H', each]),
    ...options,
  ];
  const inFlight = connections * streams;

  return async (proxy) => {
    const url = `http://${HOST}:${proxy.port}/bench.Echo/${method}`;
    const endMs = performance.now() + 1000 * seconds;
    const beforeMs = spentMs(proxy);
    let done = 0;
    for (let count = first; count >= first;) {
      const perSecond = await run([...args, url], count, messages * (PREFIX_BYTES + bytes));
      done += count;
      const fit = (perSecond * (endMs - performance.now())) / 1000;
      count = inFlight * Math.floor(fit / inFlight);
    }
    return (1000 * (spentMs(proxy) - beforeMs)) / (done * messages);
  };
}

/** Makes `count` calls, and gives their rate a second. */
async function run(args: readonly string[], count: number, answerBytes: number): Promise<number> {
  const { stdout } = await promisify(execFile)(locate('h2load'), [`-n${count}`, ...args], {
    timeout: RUN_LIMIT_MS,
  });
  const read = (pattern: RegExp): number => Number(pattern.exec(stdout)?.[1]);
  // A call that fails is a 200 too, but has no message.
  if (read(/(\d+) succeeded/) !== count || read(/\((\d+)\) data/) !== count * answerBytes)
    throw new Error(`calls failed:\n${stdout}`);
  return read(/([\d.]+) req\/s/);
}
