import { begin, send } from '../../support/clients.js';
import { deadAddress, httpServer, recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

/** One backend that takes a request at a time, and answers when told. */
async function narrow(queue, others = []) {
  const held = [];
  const server = await httpServer(({ url }, response) => held.push({ url, response }));
  const proxy = await proxyTo([...others, server], { maxInFlight: 1, queue });
  const inFlight = (count) =>
    eventually(async () =>
      expect(await proxy.metrics()).toContain(`plimsoll_requests_in_flight ${count}\n`),
    );
  const arrival = (index) => eventually(() => held[index].response);
  return { ...proxy, held, inFlight, arrival };
}

test('requests beyond maxInFlight wait, and go on in order with their bodies', async () => {
  const { proxy, held, inFlight, arrival, settled } = await narrow({});
  const answers = [];
  for (const path of ['/1', '/2', '/3']) {
    answers.push(send(proxy, path, { method: 'POST', body: `body of ${path}` }));
    await inFlight(answers.length);
  }
  for (const index of [0, 1, 2]) {
    const response = await arrival(index);
    expect(held).toHaveLength(index + 1);
    response.req.pipe(response);
    expect((await answers[index]).body).toBe(`body of /${index + 1}`);
  }
  await settled();
});

test.each([
  [{ size: 0 }, 'the queue is full (queue.size)'],
  [{ timeout: '20ms' }, 'stayed at maxInFlight (queue.timeout)'],
])('with queue: %j, the next request gets 503', async (queue, why) => {
  const { proxy, held, arrival, settled } = await narrow(queue);
  const first = send(proxy);
  const response = await arrival(0);
  expect(await send(proxy)).toMatchObject({ status: 503, body: expect.stringContaining(why) });
  response.end();
  await first;
  await settled();
  expect(held).toHaveLength(1);
});

test('a client that leaves gives up its place', async () => {
  const { proxy, held, inFlight, arrival } = await narrow({ size: 1 });
  const first = send(proxy, '/first');
  const response = await arrival(0);
  const { request } = begin(proxy, { path: '/gone' });
  request.end();
  await inFlight(2);
  request.socket.resetAndDestroy();
  await inFlight(1);
  const next = send(proxy, '/next');
  await inFlight(2);
  response.end();
  (await arrival(1)).end();
  await Promise.all([first, next]);
  expect(held.map(({ url }) => url)).toEqual(['/first', '/next']);
});

test('a retry waits for the full backend, and does not give up on the dead one', async () => {
  const { proxy, inFlight, arrival } = await narrow({}, [await deadAddress()]);
  const first = send(proxy);
  const response = await arrival(0);
  const second = send(proxy);
  await inFlight(2);
  response.end();
  (await arrival(1)).end();
  expect(await Promise.all([first, second])).toMatchObject([{ status: 200 }, { status: 200 }]);
});

test('a backup takes the very first request that no primary can be reached for', async () => {
  const dead = await Promise.all([1, 2, 3, 4].map(deadAddress));
  const { address } = await recordingServer('spare');
  const { proxy } = await proxyTo([], { servers: [...dead, { address, backup: true }] });
  expect((await send(proxy, '/', { method: 'POST', body: 'x' })).body).toBe('spare');
});

test('a server that is down gets no request, check or poll', async () => {
  const [up, down] = await Promise.all([recordingServer(), recordingServer()]);
  const servers = [up.address, { address: down.address, down: true }];
  const { proxy } = await proxyTo([], { servers, load: true, check: { path: '/' } });
  await up.stop();
  expect((await send(proxy)).status).toBe(502);
  expect(down.connections()).toBe(0);
});
