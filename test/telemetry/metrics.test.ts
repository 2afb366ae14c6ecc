import { Metrics } from '../../src/telemetry/metrics.js';
import { proxyTo } from '../support/sidecar.js';

test('only 200 backends of an upstream have series, and all are counted', async () => {
  const servers = Array.from({ length: 300 }, (_, index) => `127.0.0.1:${index + 1}`);
  const page = await (await proxyTo(servers)).metrics();
  expect(page.match(/^plimsoll_backend_in_flight\{/gm)).toHaveLength(200);
  expect(page).toContain('plimsoll_backends{upstream="orders",state="healthy"} 300\n');
});

test("a backend's series leave with it, and so do an upstream's", async () => {
  const { sidecar } = await proxyTo(['127.0.0.1:1', '127.0.0.1:2']);
  let status = await sidecar.status();
  const metrics = new Metrics(async () => ({ status, polls: new Map(), reloads: {} }));
  const refusal = { error: 'connection_refused' };
  for (const upstream of ['orders', 'inbound:8080', undefined])
    metrics.record({ upstream, status: 502, tries: 2, refusal, durationMs: 1 });
  metrics.recordStream({ upstream: 'orders', protocol: 'tcp', receivedBytes: 1, sentBytes: 1 });
  const values = async (label) => {
    const found = (await metrics.render()).matchAll(new RegExp(`${label}="(.*?)"`, 'g'));
    return [...new Set([...found].map(([, value]) => value))];
  };
  expect(await values('backend')).toEqual(['127.0.0.1:1', '127.0.0.1:2']);

  status.upstreams[0].backends.shift();
  expect(await values('backend')).toEqual(['127.0.0.1:2']);
  expect(await values('upstream')).toEqual(['orders', 'inbound:8080', '']);

  status = { ...status, upstreams: [] };
  expect(await values('upstream')).toEqual(['inbound:8080', '']);
});
