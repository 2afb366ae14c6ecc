// Plimsoll beside Envoy and HAProxy, with HTTP/2 on both sides.
import type { Stage } from '../support/stage.js';
import { beside, interleave, type Figure, type Plan } from './figure.js';
import { largeMessageLoad, serialLoad, streamLoad, unaryLoad } from './grpc-load.js';
import { ASKS_FOR_A_REPORT, type Load } from './load.js';
import { MemoryPeaks, PRIVATE_TARGET_MB } from './memory.js';
import { startGrpcOrigin } from './origin.js';
import { GRPC_PROXIES, startProxy, type Proxy } from './proxies.js';

/** The first load starts on cold processes. The later ones find most of their code compiled. */
const WARM_UP_ROUNDS = { first: 4, later: 1 };

export async function grpc(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startGrpcOrigin(stage);
  const start = (name: keyof typeof GRPC_PROXIES): Promise<Proxy> =>
    startProxy(stage, (port) => GRPC_PROXIES[name](stage, port, origin));
  const outgoing = await start('Plimsoll');
  const inbound = await start('Plimsoll, `inbound`');
  const proxies = [outgoing, await start('Envoy'), await start('HAProxy')];

  const [plain, paired] = [unaryLoad(stage, seconds), unaryLoad(stage, seconds, ASKS_FOR_A_REPORT)];
  const unaryPeaks = new MemoryPeaks();
  const [throughInbound = [], ...unary] = await interleave(
    [inbound, ...proxies],
    rounds,
    unaryPeaks.after((proxy) => (proxy === inbound ? paired : plain)(proxy)),
    WARM_UP_ROUNDS.first,
  );
  const measure = (load: Load): Promise<number[][]> =>
    interleave(proxies, rounds, load, WARM_UP_ROUNDS.later);
  const serial = await measure(serialLoad(stage, seconds));
  const streamed = await measure(streamLoad(stage, seconds));
  const largePeaks = new MemoryPeaks();
  const large = await measure(largePeaks.after(largeMessageLoad(stage, seconds)));

  return [
    ...overBoth('a unary gRPC call', unary, 0.6),
    ...overBoth('a unary gRPC call through `inbound`', unary.with(0, throughInbound), 0.6),
    ...overBoth('a unary gRPC call, one at a time', serial, 0.9),
    ...overBoth('a small message of a gRPC stream', streamed, 1),
    ...overBoth('a gRPC call with 1 MiB each way', large, 2),
    unaryPeaks.figure('at saturation with gRPC', outgoing, PRIVATE_TARGET_MB),
    unaryPeaks.figure('at saturation with gRPC through `inbound`', inbound, PRIVATE_TARGET_MB),
    largePeaks.figure('with gRPC messages of 1 MiB', outgoing),
  ];
}

/** The target is for the ratio to Envoy. */
function overBoth(what: string, cpuUs: number[][], target: number): Figure[] {
  return [beside(what, 'Envoy', cpuUs, 1, target), beside(what, 'HAProxy', cpuUs, 2)];
}
