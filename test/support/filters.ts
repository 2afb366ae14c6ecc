import { systemClock } from '../../src/support/clock.js';
import { send } from './clients.js';
import { recordingServer } from './servers.js';
import { FREE, startSidecar } from './sidecar.js';

export const PLACES = ['listener', 'inbound'];

/** Settings with these routes in front of an app, on a listener or on an inbound entry. */
export function settingsFor(
  routes,
  app,
  { place = 'listener', port = {}, upstreams, ...rest } = {},
) {
  const all = [routes].flat();
  const others = Object.entries(upstreams ?? {}).map(([name, { address }]) => [
    name,
    { servers: [address], load: false },
  ]);
  const common = {
    upstreams: {
      app: { servers: [app.address], load: false, passive: false, protocol: app.protocol },
      ...Object.fromEntries(others),
    },
    ...rest,
  };
  if (place === 'inbound')
    return {
      ...common,
      inbound: [{ ...FREE, app: app.address, protocol: app.protocol, routes: all, ...port }],
    };
  const isWhole = ({ respond, files }) => respond ?? (files && !files.passMissing);
  const led = all.map((route) => (isWhole(route) ? route : { upstream: 'app', ...route }));
  return { ...common, listeners: [{ ...FREE, upstream: 'app', routes: led, ...port }] };
}

/** A sidecar with these routes. `respond` is the app's handler; `app.requests` is what it got. */
export async function filtered(routes, { respond, app, clock, env, limit, ...options } = {}) {
  app ??= await recordingServer('ok', respond);
  const sidecar = await startSidecar(settingsFor(routes, app, options), { clock, env, limit });
  const address = options.place === 'inbound' ? sidecar.inbound[0] : sidecar.proxy;
  const ask = (path = '/', headers = {}, more = {}) => send(address, path, { headers, ...more });
  return {
    ...sidecar,
    app,
    address,
    ask,
    statusOf: async (...request) => (await ask(...request)).status,
    heldBytes: async () => Number(/held_bytes (\d+)/.exec(await sidecar.metrics())[1]),
    reroute: (next) => sidecar.reload(settingsFor(next, app, options)),
  };
}

/** The system's clock, which a test can also put forward. */
export function skippingClock() {
  let skippedMs = 0;
  return {
    now: () => performance.now() + skippedMs,
    after: systemClock.after,
    skip: (ms) => (skippedMs += ms),
  };
}

export const GRPC = { ':method': 'POST', ':path': '/a.B/C', 'content-type': 'application/grpc' };
export const UPGRADE = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n';

/** Makes a recording server accept upgrades, and send back all that it gets. */
export function echoUpgrades({ server }) {
  server.on('upgrade', (_request, socket) => {
    socket.write('HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n');
    socket.pipe(socket);
  });
}
