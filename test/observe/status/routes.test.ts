import { rmSync } from 'node:fs';
import { renderStatus } from '../../../src/observe/status/terminal.js';
import { send } from '../../support/clients.js';
import { tempFile } from '../../support/files.js';
import { filtered, PLACES, skippingClock } from '../../support/filters.js';
import { httpServer } from '../../support/servers.js';
import { startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const KEY = { apikey: 'sesame' };
const routesOf = async ({ sidecar, settled }) => {
  await settled();
  return (await sidecar.status()).ports[0].routes;
};
const printed = async ({ sidecar }) =>
  renderStatus(await sidecar.status(), false)
    .join('\n')
    .replaceAll(/ +/g, ' ');

describe.each(PLACES)('the routes of %s', (place) => {
  const shop = (file) => ({
    name: 'shop',
    match: { prefix: '/shop' },
    auth: { apiKey: { file } },
    rateLimit: { rate: '1/h', burst: 5 },
    cache: { ttl: '1h' },
  });

  test('show their refusals by filter and their hits, and a name gives metrics', async () => {
    const routes = [shop(tempFile('keys', 'ada:sesame')), { match: { exact: '/plain' } }];
    const it = await filtered(routes, { place, log: { access: true } });
    const statuses = [];
    for (const headers of [{}, {}, ...Array(10).fill(KEY)])
      statuses.push(await it.statusOf('/shop', headers));
    await it.ask('/plain');
    await it.ask('/other');
    const [served, limited] = [200, 429].map((code) => statuses.filter((s) => s === code).length);
    expect([served > 1, limited > 1]).toEqual([true, true]);

    const tally = {
      requests: 12,
      errors: 0,
      refusals: { auth: 2, rateLimit: limited },
      cache: { miss: 1, hit: served - 1 },
    };
    expect(await routesOf(it)).toMatchObject([
      { name: 'shop', match: '/shop', lastMinute: tally, total: tally },
      { name: null, match: '= /plain', total: { requests: 1 } },
      { name: null, match: null, total: { requests: 1 } },
    ]);
    expect((await routesOf(it))[1].requestsPerSecond).toBeLessThanOrEqual(0.1);
    expect(await printed(it)).toContain(
      `12 0 ${served - 1} of ${served} ${limited} by rateLimit, 2 by auth`,
    );
    const series = (await it.metrics()).match(/^plimsoll_route_\w+_(total|count).*/gm);
    expect(series).toEqual([
      'plimsoll_route_requests_total{route="shop"} 12',
      'plimsoll_route_errors_total{route="shop"} 0',
      'plimsoll_route_refusals_total{route="shop",filter="auth"} 2',
      `plimsoll_route_refusals_total{route="shop",filter="rateLimit"} ${limited}`,
      'plimsoll_route_cache_total{route="shop",event="miss"} 1',
      `plimsoll_route_cache_total{route="shop",event="hit"} ${served - 1}`,
      'plimsoll_route_duration_seconds_count{route="shop"} 12',
    ]);
    expect(JSON.stringify(it.logs)).toContain('"route":"shop"');
  });

  test('say why they fail, for a minute', async () => {
    const [file, clock] = [tempFile('keys', 'ada:sesame'), skippingClock()];
    const it = await filtered({ auth: { apiKey: { file } } }, { place, clock });
    rmSync(file);
    await eventually(async () => {
      clock.skip(1000);
      expect(await it.statusOf('/', KEY)).toBe(500);
    });
    await it.settled();
    expect(await printed(it)).toContain('1 by auth auth: the API keys cannot be read');

    clock.skip(61_000);
    expect(await routesOf(it)).toMatchObject([
      { requestsPerSecond: 0, lastMinute: { errors: 0 }, total: { errors: 1 } },
    ]);
    expect(await printed(it)).not.toContain('cannot be read');
  });

  test('keep their counts over a reload, and a route that goes takes its series along', async () => {
    const named = (name) => ({ name, match: { prefix: `/${name}` } });
    const it = await filtered([named('a'), named('b')], { place });
    await Promise.all([it.ask('/a'), it.ask('/b')]);
    await it.reroute([named('c'), { ...named('a'), maxBody: '1MB' }]);
    expect((await routesOf(it)).map(({ name, total }) => [name, total.requests])).toEqual([
      ['c', 0],
      ['a', 1],
    ]);
    expect(await it.metrics()).not.toContain('route="b"');
  });
});

test("routes of one name count together, and no header's value is shown", async () => {
  const it = await filtered([
    { name: 'api', match: { headers: { 'x-token': 'hunter2' } } },
    { name: 'api', match: { methods: ['GET'] } },
  ]);
  await Promise.all([it.ask('/', { 'x-token': 'hunter2' }), it.ask('/')]);
  expect((await routesOf(it)).map(({ match }) => match)).toEqual(['header x-token', 'GET']);
  expect(await it.metrics()).toContain('route_requests_total{route="api"} 2\n');
});

test('a check that hangs is shown as pending, and does not hold the status back', async () => {
  const app = await httpServer(({ url }, response) => url === '/quick' && response.end());
  const readiness = { target: app.url, timeout: '1h', checks: ['/quick', '/hangs'] };
  const { admin } = await startSidecar({ readiness });
  expect(JSON.parse((await send(admin, '/api/status')).body)).toMatchObject({
    ready: false,
    checks: [{ ok: true }, { name: '/hangs', pending: true, detail: 'has not answered yet' }],
  });
});

test("an operator's drain outlasts a reload through down", async () => {
  const { address } = await httpServer(() => undefined);
  const settings = (down) => ({
    upstreams: { orders: { servers: [{ address, down }], load: false } },
  });
  const { admin, reload, sidecar } = await startSidecar(settings(false));
  await send(admin, `/api/upstreams/orders/backends/${address}/drain`, { method: 'PUT' });
  for (const down of [true, false]) await reload(settings(down));
  const { config, upstreams } = await sidecar.status();
  expect(config.reloads).toBe(2);
  expect(upstreams[0].backends).toMatchObject([{ state: 'draining', drained: true }]);
});
