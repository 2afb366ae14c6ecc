// The CPU of requests other than a small GET.
import { at, times } from '../support/lists.js';
import type { Stage } from '../support/stage.js';
import { interleave, median, ratio, type Figure, type Plan } from './figure.js';
import { saturate, saturateGrpc } from './load.js';
import { startGrpcOrigin, startOrigin } from './origin.js';
import { GRPC_PROXIES, PROXIES, startProxy, type Proxy } from './proxies.js';

/** wrk adds `Host` and `Content-Length`, which makes 15. */
const POST_SCRIPT = [
  'wrk.method = "POST"',
  'wrk.body = string.rep("x", 2048)',
  ...times(13, (i) => `wrk.headers["X-Header-${i}"] = "${'value-'.repeat(5)}"`),
].join('\n');

const CALLS_PER_SECOND = 4000;

/** One round on a proxy. It gives the CPU time of a request, in microseconds. */
type Load = (proxy: Proxy) => Promise<number>;

export function postLoad(stage: Stage, seconds: number): Load {
  const options = ['-s', stage.write('post.lua', POST_SCRIPT)];
  return (proxy) => saturate(proxy, seconds, { options });
}

export function largeLoad(seconds: number): Load {
  return (proxy) => saturate(proxy, seconds, { path: '/large', connections: 8 });
}

export function grpcLoad(stage: Stage, seconds: number): Load {
  const message = stage.write('message', `\0\0\0\0\x64${'x'.repeat(0x64)}`);
  return (proxy) => saturateGrpc(proxy, CALLS_PER_SECOND * seconds, message);
}

export async function bodies(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 1);
  const names = ['Plimsoll', 'nginx', 'Envoy', 'HAProxy'] as const;
  const proxies: Proxy[] = [];
  for (const name of names)
    proxies.push(await startProxy(stage, (port) => PROXIES[name](stage, port, origin.port)));

  const post = await interleave(proxies.slice(0, 3), rounds, postLoad(stage, seconds));
  // nginx is left out, since it would write an answer of this size to a file.
  const large = await interleave(proxies.toSpliced(1, 1), rounds, largeLoad(seconds));
  return [
    beside('a POST of 2 KiB', 'nginx', post, 1, 2.5),
    beside('a POST of 2 KiB', 'Envoy', post, 2),
    beside('an answer of 1 MiB', 'Envoy', large, 1),
    beside('an answer of 1 MiB', 'HAProxy', large, 2),
  ];
}

export async function grpc(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startGrpcOrigin(stage);
  const proxies: Proxy[] = [];
  for (const command of Object.values(GRPC_PROXIES))
    proxies.push(await startProxy(stage, (port) => command(stage, port, origin)));
  const cpuUs = await interleave(proxies, rounds, grpcLoad(stage, seconds));
  return [
    beside('a unary gRPC call', 'Envoy', cpuUs, 1),
    beside('a unary gRPC call', 'HAProxy', cpuUs, 2),
  ];
}

/** Plimsoll's rounds come first, and the peer's at `index`. */
function beside(
  what: string,
  peer: string,
  cpuUs: number[][],
  index: number,
  target?: number,
): Figure {
  return ratio(
    `CPU, ${what}, over ${peer}`,
    [at(cpuUs, 0), at(cpuUs, index)].map(median),
    'µs',
    target,
  );
}
