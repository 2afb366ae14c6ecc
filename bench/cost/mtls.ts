import { SERVER_NAME, writeCertificate } from '../support/certificate.js';
import { HOST } from '../support/ports.js';
import type { Stage } from '../support/stage.js';
import { together, median, ratio, type Figure, type Plan } from './figure.js';
import { saturate } from './load.js';
import { startOrigin } from './origin.js';
import { plimsollArguments, startProxy, type Proxy } from './proxies.js';

/** A GET through an outgoing sidecar and then an inbound one, with mutual TLS between them and without. */
export async function mtls(stage: Stage, { rounds, seconds }: Plan): Promise<Figure[]> {
  const origin = await startOrigin(stage, 1);
  const certificate = await writeCertificate(stage);

  const startPair = async (tls?: object): Promise<Proxy> => {
    const inbound = await startProxy(stage, (port) =>
      plimsollArguments(stage, port, {
        listeners: [],
        inbound: [{ listen: `${HOST}:${port}`, app: `${HOST}:${origin.port}`, tls }],
      }),
    );
    const app = {
      servers: [`${HOST}:${inbound.port}`],
      tls: tls && { ...tls, serverName: SERVER_NAME },
    };
    const outgoing = await startProxy(stage, (port) =>
      plimsollArguments(stage, port, { upstreams: { app } }),
    );
    return { ...outgoing, next: inbound };
  };

  const pairs = [await startPair({ ...certificate, ca: certificate.cert }), await startPair()];
  const cpuUs = await together(pairs, rounds, (pair) => saturate(pair, seconds));
  return [ratio('CPU, two hops, mutual TLS over plain text', cpuUs.map(median), 'µs', 1.35)];
}
