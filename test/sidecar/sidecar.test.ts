import { endpointSlice, startApiServer } from '../support/api-server.js';
import { begin, send, tally } from '../support/clients.js';
import { deadAddress, httpServer, recordingServer } from '../support/servers.js';
import { startSidecar } from '../support/sidecar.js';
import { eventually, gate } from '../support/wait.js';

/** A busy test machine must not make a poll time out, or its report go stale. */
const PATIENT = { timeout: '30s' };

async function reporting(name, load) {
  const pod = { load };
  const server = await httpServer(({ url }, response) =>
    response.end(url === '/load_average/' ? `${pod.load}` : name),
  );
  return Object.assign(pod, server);
}

test.each(['least-load', 'lowest-report'])('%s: traffic follows the reports', async (policy) => {
  const pods = [await reporting('a', 5), await reporting('b', 0), await reporting('c', 9)];
  const servers = pods.map(({ address }) => address);
  const { proxy, backends } = await startSidecar({
    upstreams: { orders: { servers, policy, load: PATIENT } },
  });
  await eventually(async () => expect((await tally(proxy, 50)).b).toBeGreaterThanOrEqual(45));

  [pods[1].load, pods[2].load] = [9, 0.5];
  await eventually(async () =>
    expect((await backends()).map(({ load }) => load)).toEqual([5, 9, 0.5]),
  );
  await eventually(async () => expect((await tally(proxy, 50)).c).toBeGreaterThanOrEqual(45));
});

test('a request never waits for a poll', async () => {
  let polls = 0;
  const pod = await httpServer(({ url }, response) => {
    if (url === '/' || polls++ === 0) response.end('1');
  });
  const { proxy } = await startSidecar({
    upstreams: { orders: { servers: [pod.address], load: { timeout: '1h' } } },
  });
  await eventually(() => expect(polls).toBe(2));
  expect((await send(proxy)).status).toBe(200);
});

test('the fallback takes over when no backend can be reached', async () => {
  const servers = await Promise.all([1, 2, 3, 4].map(deadAddress));
  const fallback = (await recordingServer('spare')).address;
  const { proxy } = await startSidecar({ upstreams: { orders: { servers, fallback } } });
  expect(await tally(proxy, 5)).toEqual({ spare: 5 });
});

test('a pod that leaves finishes its request, and then its connections close', async () => {
  const held = gate();
  const pod = await httpServer((_request, response) => held.open(response));
  const api = await startApiServer();
  const publish = (ready) =>
    api.apply(
      endpointSlice({
        service: 'orders',
        ports: [{ name: 'http', port: pod.port }],
        endpoints: [{ address: '127.0.0.1', ready }],
      }),
    );
  publish(true);
  const { proxy, backends } = await startSidecar(
    { upstreams: { orders: { service: 'orders', load: false } } },
    { env: { KUBECONFIG: api.kubeconfig } },
  );
  await eventually(async () => expect(await backends()).toHaveLength(1));
  const answer = send(proxy, 'http://orders.default.svc.cluster.local/');
  const response = await held.opened;

  publish(false);
  await eventually(async () => expect(await backends()).toEqual([]));
  expect(await send(proxy)).toMatchObject({
    status: 503,
    headers: { 'proxy-status': 'plimsoll; error=destination_unavailable' },
  });
  response.end('finished');
  expect((await answer).body).toBe('finished');
  await eventually(() => expect(pod.sockets.size).toBe(0));
});

test('/api/status and /metrics show requests, load and readiness', async () => {
  const held = gate();
  const pod = await httpServer(({ url }, response) => {
    if (url === '/held') held.open();
    else response.setHeader('Cache-Control', 'max-age=60').end('2.5');
  });
  const { proxy, admin, metrics } = await startSidecar({
    upstreams: { orders: { servers: [pod.address], load: PATIENT } },
  });
  await send(proxy, '/private-path');
  begin(proxy, { path: '/held' }).request.end();
  await held.opened;

  expect(JSON.parse((await send(admin, '/api/status')).body)).toMatchObject({
    ready: true,
    upstreams: [
      {
        name: 'orders',
        backends: [{ address: pod.address, state: 'healthy', load: 2.5, inFlight: 1 }],
      },
    ],
  });
  const page = await metrics();
  expect(page.split('\n')).toEqual(
    expect.arrayContaining([
      'plimsoll_requests_total{upstream="orders",code="200"} 1',
      'plimsoll_request_duration_seconds_count{upstream="orders"} 1',
      `plimsoll_backend_load{upstream="orders",backend="${pod.address}"} 2.5`,
      'plimsoll_ready 1',
    ]),
  );
  expect(page).not.toContain('private-path');
});

test('the access log leaves the query out, and a repeated failure is logged once', async () => {
  const upstreams = { orders: { servers: [await deadAddress()], load: false } };
  const { proxy, logs } = await startSidecar({ upstreams, log: { access: true } });
  await tally(proxy, 3, '/a?token=hunter2');
  const lines = (message) => logs.filter(({ msg }) => msg === message);
  expect(lines('request')).toEqual(
    Array(3).fill(expect.objectContaining({ path: '/a', status: 502 })),
  );
  expect(lines('request failed')).toHaveLength(1);
  expect(JSON.stringify(logs)).not.toContain('hunter2');
});

test('with the API server failing from the start, it starts, answers 503, and shows why and for how long', async () => {
  const api = await startApiServer();
  api.failNext(500, 1000);
  const env = { KUBECONFIG: api.kubeconfig };
  const { proxy, probes, sidecar, metrics } = await startSidecar(
    { upstreams: { orders: { service: 'orders' } } },
    { env },
  );
  expect((await send(probes, '/startupz')).status).toBe(200);
  expect((await send(proxy)).status).toBe(503);
  await eventually(async () =>
    expect((await sidecar.status()).upstreams[0].problem).toContain('answered 500'),
  );
  expect(await metrics()).toMatch(/^plimsoll_discovery_age_seconds\{upstream="orders"\} [\d.]+$/m);
});
