import { parseConfig } from '../../src/config/load.js';
import { Sidecar } from '../../src/sidecar/sidecar.js';
import { systemClock } from '../../src/support/clock.js';
import { onCleanup } from './cleanup.js';
import { send } from './clients.js';
import { testRuntime } from './runtime.js';
import { eventually } from './wait.js';

export const FREE = { listen: '127.0.0.1:0' };

/** The whole sidecar in this process, on free ports. */
export async function startSidecar(settings, { env = {}, clock = systemClock, limit } = {}) {
  let current = settings;
  const read = () => {
    const listeners = current.upstreams ? [FREE] : [];
    return parseConfig({ probes: FREE, admin: FREE, listeners, ...current }, env);
  };
  const runtime = testRuntime(clock);
  const sidecar = await Sidecar.create(read(), env, runtime, { read }, limit);
  const ports = await sidecar.start();
  onCleanup(() => sidecar.close());

  const backends = async () => (await sidecar.status()).upstreams.flatMap((each) => each.backends);
  const metrics = async () => (await send(ports.probes, '/metrics')).body;
  /** Waits until no request is held anywhere. */
  const settled = () =>
    eventually(async () => {
      expect((await backends()).filter(({ inFlight }) => inFlight !== 0)).toEqual([]);
      expect(await metrics()).toContain('plimsoll_requests_in_flight 0\n');
    });
  /** Reloads with other settings, and gives how that went. */
  const reload = async (next) => {
    current = next;
    await sidecar.reload();
    return (await sidecar.status()).config;
  };
  return {
    ...ports,
    reload,
    proxy: ports.listeners[0],
    sidecar,
    logs: runtime.logs,
    backends,
    metrics,
    settled,
  };
}

/** A sidecar with one upstream over these servers, and no load polls to get in a test's way. */
export function proxyTo(servers, upstream = {}, settings = {}, options = {}) {
  const addresses = [servers].flat().map((server) => server.address ?? server);
  const timeouts = { connect: '30s', ...upstream.timeouts };
  const orders = { servers: addresses, load: false, ...upstream, timeouts };
  return startSidecar({ upstreams: { orders }, ...settings }, options);
}
