import { once } from 'node:events';
import { Watchdog } from '../../../src/support/clock.js';
import { IDLE_CONNECTION_MS } from '../../../src/wire/http/transport.js';
import { onCleanup } from '../../support/cleanup.js';
import { http2Client, send2 } from '../../support/clients.js';
import { http2Server } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const CLIENT_IDLE_MS = 1_234_000;

/** Gives a count of the watchdogs with a limit that are running, among those started from now on. */
function watchTimers() {
  const started = jest.spyOn(Watchdog.prototype, 'expectWithin');
  onCleanup(() => started.mockRestore());
  const { contexts, calls } = started.mock;
  return (ms) => new Set(contexts.filter(({ line }, index) => line && calls[index][0] === ms)).size;
}

async function proxyWith(clientIdle) {
  const sessions = [];
  const backend = await http2Server((stream) => {
    sessions.push(stream.session);
    stream.respond({ ':status': 200 }, { endStream: true });
  });
  const { proxy } = await proxyTo(backend, { protocol: 'http2' }, { limits: { clientIdle } });
  return { client: http2Client(proxy), sessions };
}

test('no timer holds on to an HTTP/2 connection that has closed, on either side', async () => {
  const running = watchTimers();
  const idleTimers = () => [CLIENT_IDLE_MS, IDLE_CONNECTION_MS].map(running);
  const { client, sessions } = await proxyWith(`${CLIENT_IDLE_MS}ms`);
  await send2(client);
  expect(idleTimers()).toEqual([1, 1]);

  for (const session of [client, ...sessions]) session.destroy();

  await eventually(() => expect(idleTimers()).toEqual([0, 0]));
});

test('an HTTP/2 client is sent away after limits.clientIdle', async () => {
  const { client } = await proxyWith('100ms');

  const [code] = await once(client, 'goaway');

  expect(code).toBe(0);
});
