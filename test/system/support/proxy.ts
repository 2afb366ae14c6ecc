import { authority } from '../../support/certificates.js';
import { send } from '../../support/clients.js';
import { runSidecar } from '../../support/command.js';
import { eventually } from '../../support/wait.js';

/** The built sidecar with one upstream, `orders`, over these servers and with no load polls. */
export async function runProxy(servers, { timeouts, ...upstream } = {}, listener = {}) {
  const addresses = [servers].flat().map((server) => server.address ?? server);
  const sidecar = await runSidecar({
    listeners: [{ listen: '127.0.0.1:0', ...listener }],
    upstreams: {
      orders: {
        servers: addresses,
        load: false,
        timeouts: { connect: '30s', ...timeouts },
        ...upstream,
      },
    },
  });

  /** Waits until no request is held anywhere. */
  const settled = () =>
    eventually(async () => {
      const [{ backends }] = (await sidecar.status()).upstreams;
      expect(backends.map(({ inFlight }) => inFlight)).toEqual(addresses.map(() => 0));
      const metrics = await send(sidecar.probes, '/metrics');
      expect(metrics.body).toContain('plimsoll_requests_in_flight 0\n');
    });
  return { ...sidecar, settled, url: `${listener.tls ? 'https' : 'http'}://${sidecar.proxy}` };
}

/** The same behind TLS. Clients must trust `caFile`. */
export async function runTlsProxy(servers) {
  const ca = await authority();
  const { certFile: cert, keyFile: key } = await ca.issue();
  return { ...(await runProxy(servers, {}, { tls: { cert, key } })), caFile: ca.certFile };
}
