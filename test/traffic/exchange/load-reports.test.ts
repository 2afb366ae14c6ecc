import { send, tally } from '../../support/clients.js';
import { httpServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

/** As vLLM: no `/load_average/`, and a report only when asked. */
const vllm = (name, report) =>
  httpServer(({ url, headers }, response) => {
    if (url !== '/') return response.writeHead(404).end();
    if (headers['endpoint-load-metrics-format'] === 'text')
      response.setHeader('endpoint-load-metrics', report);
    response.end(name);
  });
const waiting = (count) => `TEXT named_metrics.num_requests_waiting=${count}`;

test('reports on responses alone steer traffic, and are not passed on', async () => {
  const pods = [
    await vllm('a', waiting(9)),
    await vllm('b', waiting(0)),
    await vllm('c', waiting(6)),
  ];
  const { proxy } = await proxyTo(pods, { load: { metric: 'named_metrics.num_requests_waiting' } });
  await eventually(async () => expect((await tally(proxy, 50)).b).toBeGreaterThanOrEqual(45));
  expect((await send(proxy)).headers).not.toHaveProperty('endpoint-load-metrics');
});

test('a bad report is ignored and counted, and the request is unharmed', async () => {
  const { proxy, metrics, backends } = await proxyTo(await vllm('a', waiting(-1)), { load: true });
  expect((await send(proxy)).body).toBe('a');
  expect(await metrics()).toContain('plimsoll_load_reports_ignored_total{upstream="orders"} 1');
  expect(await backends()).toMatchObject([{ load: null }]);
});

test("with load: false none is asked for, and the app's own passes", async () => {
  const { proxy } = await proxyTo(await vllm('a', waiting(1)));
  expect((await send(proxy)).headers).not.toHaveProperty('endpoint-load-metrics');
  const asked = await send(proxy, '/', { headers: { 'endpoint-load-metrics-format': 'text' } });
  expect(asked.headers['endpoint-load-metrics']).toBe(waiting(1));
});
