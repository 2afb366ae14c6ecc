// What keeps the polls of an idle upstream going, in the whole sidecar.
import { send } from '../support/clients.js';
import { FakeClock } from '../support/runtime.js';
import { httpServer } from '../support/servers.js';
import { startSidecar } from '../support/sidecar.js';
import { eventually } from '../support/wait.js';

/** A sidecar whose one upstream has had no request for over a minute, and no poll under way. */
async function idle(upstream = {}, settings = {}) {
  const clock = new FakeClock();
  let polls = 0;
  // Its load is the number of polls that it has had.
  const server = await httpServer((_request, response) => response.end(String(++polls)));
  const patient = { load: { timeout: '1h' }, timeouts: { connect: '1h' } };
  const orders = { servers: [server.address], ...patient, ...upstream };
  const sidecar = await startSidecar({ upstreams: { orders }, ...settings }, { clock });
  const load = async () => (await sidecar.backends())[0].load;
  await send(sidecar.probes, '/readyz');
  clock.tick(61_000);
  const expectPolls = () =>
    eventually(async () => {
      await clock.advance(1000);
      expect(await load()).toBeGreaterThan(3);
    });
  return { ...sidecar, clock, server, load, expectPolls };
}

test('an idle upstream rests, and keeps its last load until an operator looks', async () => {
  const { admin, clock, server, load } = await idle();
  await clock.advance(600_000);
  await eventually(() => expect(server.sockets.size).toBe(0));
  expect(await load()).toBe(1);

  const { upstreams } = JSON.parse((await send(admin, '/api/status')).body);
  expect(upstreams[0].backends[0].load).toBe(2);
});

test('one under lowest-report does not', async () => {
  await (await idle({ policy: 'lowest-report' })).expectPolls();
});

test('nor does one that a readiness check asks about', async () => {
  const readiness = { checks: [{ type: 'upstream', upstream: 'orders' }] };
  await (await idle({}, { readiness })).expectPolls();
});
