import { HOST } from '../support/ports.js';
import type { Stage } from '../support/stage.js';
import { issue } from '../support/svid.js';
import { together, median, ratio, type Figure, type Plan } from './figure.js';
import { saturate } from './load.js';
import { startOrigin } from './origin.js';
import { plimsollArguments, startProxy, type Proxy } from './proxies.js';

/**
 * A GET through an outgoing sidecar and then an inbound one: in plain text, and with mutual TLS by
 * identity, `peers` on one side and `access.callers` on the other.
 */
export async function mtls(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 1);
  const issuer = await issue({ isAuthority: true });
  const identityOf = async (name: string): Promise<object> => {
    const { cert, key } = await issue({ uris: [`spiffe://a.example/ns/shop/sa/${name}`], issuer });
    return {
      cert: stage.write(`${name}.crt`, cert),
      key: stage.write(`${name}.key`, key),
      ca: stage.write('ca.crt', issuer.cert),
    };
  };

  const startPair = async (isMutual: boolean): Promise<Proxy> => {
    const [callee, caller] = isMutual ? [await identityOf('b'), await identityOf('a')] : [];
    const guard = callee && { mtls: 'required', routes: [{ access: { callers: 'shop/a' } }] };
    const inbound = await startProxy(stage, (port) =>
      plimsollArguments(stage, port, {
        identity: callee,
        listeners: [],
        inbound: [{ listen: `${HOST}:${port}`, app: `${HOST}:${origin.port}`, ...guard }],
      }),
    );
    const app = { servers: [`${HOST}:${inbound.port}`], mtls: caller && { peers: 'shop/b' } };
    const outgoing = await startProxy(stage, (port) =>
      plimsollArguments(stage, port, { identity: caller, upstreams: { app } }),
    );
    return { ...outgoing, next: inbound };
  };

  const pairs = [await startPair(true), await startPair(false)];
  const cpuUs = await together(pairs, rounds, (pair) => saturate(pair, seconds));
  return [ratio('CPU, two hops, mutual TLS over plain text', cpuUs.map(median), 'µs', 1.35)];
}
