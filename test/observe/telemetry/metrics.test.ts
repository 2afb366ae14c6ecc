import { renderMetrics } from '../../../src/observe/telemetry/metrics.js';
import { TrafficCounts } from '../../../src/observe/telemetry/traffic-counts.js';
import { send } from '../../support/clients.js';
import { deadAddress, recordingServer } from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';

test('only 200 backends of an upstream have series, and all are counted', async () => {
  const servers = Array.from({ length: 300 }, (_, index) => `127.0.0.1:${index + 1}`);
  const page = await (await proxyTo(servers)).metrics();
  expect(page.match(/^plimsoll_backend_in_flight\{/gm)).toHaveLength(200);
  expect(page).toContain('plimsoll_backends{upstream="orders",state="healthy"} 300\n');
});

test("a backend's series leave with it, and so do an upstream's", async () => {
  const [a, b, app] = [await deadAddress(), await deadAddress(), await recordingServer()];
  const settings = (upstreams) => ({ upstreams, inbound: [{ ...FREE, app: app.address }] });
  const over = (...servers) => ({ servers, load: false });
  const { proxy, inbound, metrics, reload, settled } = await startSidecar(
    settings({ orders: over(a, b) }),
  );
  await Promise.all([send(proxy), send(proxy, 'http://nowhere/'), send(inbound[0])]);
  await settled();
  const values = async (label) => {
    const found = (await metrics()).matchAll(new RegExp(`${label}="(.*?)"`, 'g'));
    return new Set([...found].map(([, value]) => value));
  };
  expect(await values('backend')).toEqual(new Set([a, b]));

  await reload(settings({ orders: over(b) }));
  expect(await values('backend')).toEqual(new Set([b]));
  expect(await values('upstream')).toEqual(new Set(['orders', `inbound:${app.port}`, '']));

  await reload(settings({}));
  expect(await values('upstream')).toEqual(new Set([`inbound:${app.port}`, '']));
});

test('a duration counts in its own bucket and in every later one', async () => {
  const counts = new TrafficCounts();
  for (const durationMs of [1, 7, 7, 90_000])
    counts.request({ request: { peer: {} }, upstream: 'a', tries: 1, durationMs });
  const status = await (await startSidecar({})).sidecar.status();
  const page = await renderMetrics({
    firstBytes: new Map(),
    routes: [],
    status,
    traffic: counts.byUpstream,
    polls: new Map(),
    filterRefusals: new Map(),
    filterEvents: new Map(),
    cache: { bytes: 0, entries: 0 },
    reloads: {},
    process: {},
  });
  const series = [...page.matchAll(/^plimsoll_request_duration_seconds_\S+ (\S+)$/gm)];
  expect(series.map(([, value]) => Number(value))).toEqual([
    1,
    1,
    1,
    ...Array(12).fill(3),
    4,
    expect.closeTo(90.015),
    4,
  ]);
});
