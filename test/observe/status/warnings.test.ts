import { createServer } from 'node:net';
import { renderStatus } from '../../../src/observe/status/terminal.js';
import { begin, rawClient, send } from '../../support/clients.js';
import { skippingClock } from '../../support/filters.js';
import { httpServer, recordingServer, serve } from '../../support/servers.js';
import { FREE, startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const MINUTE_MS = 60_000;
const over = ({ address }) => ({ servers: [address], load: false });

async function watched(settings) {
  const clock = skippingClock();
  const it = await startSidecar(settings, { clock });
  /** By upstream, the codes of its warnings, after so much more time. */
  const warningsAfter = async (ms) => {
    clock.skip(ms);
    const { upstreams } = JSON.parse((await send(it.admin, '/api/status')).body);
    return upstreams.flatMap(({ name, warnings }) =>
      warnings.map(({ code }) => `${name}: ${code}`),
    );
  };
  return { ...it, warningsAfter };
}

describe('an upstream that has had no request', () => {
  test('is warned of after a minute, until its first', async () => {
    const app = await recordingServer();
    const it = await watched({ upstreams: { orders: over(app), stock: over(app) } });
    expect(await it.warningsAfter(0)).toEqual([]);
    expect(await it.warningsAfter(MINUTE_MS)).toEqual(['orders: unused', 'stock: unused']);
    expect(renderStatus(await it.sidecar.status(), false).join('\n')).toMatch(
      /Upstream orders.*\n {2}It has had no request.*To mend it: .*listener/,
    );
    await send(it.proxy, '/', { headers: { host: 'orders' } });
    expect(await it.warningsAfter(60 * MINUTE_MS)).toEqual(['stock: unused']);
  });

  test('is not one whose first is under way, or was refused', async () => {
    const silent = await httpServer(() => undefined);
    const it = await watched({
      listeners: [
        { ...FREE, routes: [{ match: { prefix: '/big' }, upstream: 'stock', maxBody: '1B' }] },
      ],
      upstreams: { orders: over(silent), stock: over(silent) },
    });
    begin(it.proxy, { headers: { host: 'orders' } }).request.end();
    await eventually(() => expect(silent.connections()).toBe(1));
    expect((await send(it.proxy, '/big', { method: 'POST', body: 'big' })).status).toBe(413);
    expect(await it.warningsAfter(MINUTE_MS)).toEqual([]);
  });

  test('has its minute from when the app is ready', async () => {
    let status = 503;
    const app = await httpServer((_request, response) => response.writeHead(status).end());
    const it = await watched({
      upstreams: { orders: over(app) },
      readiness: { target: app.url, checks: ['/'], timeout: '20s' },
    });
    expect(await it.warningsAfter(10 * MINUTE_MS)).toEqual([]);
    status = 200;
    expect(await it.warningsAfter(10 * MINUTE_MS)).toEqual([]);
    expect(await it.warningsAfter(MINUTE_MS)).toEqual(['orders: unused']);
  });

  test('has its minute from the reload that adds it', async () => {
    const orders = over(await recordingServer());
    const it = await watched({ upstreams: { orders } });
    await it.warningsAfter(10 * MINUTE_MS);
    await it.reload({ upstreams: { orders, stock: orders } });
    expect(await it.warningsAfter(0)).toEqual(['orders: unused']);
    expect(await it.warningsAfter(MINUTE_MS)).toEqual(['orders: unused', 'stock: unused']);
  });

  test("is let be if it is not there for the app's calls", async () => {
    const each = over(await recordingServer());
    const names = ['live', 'canary', 'shadow', 'login', 'checked', 'grouped'];
    const check = (upstream) => ({ type: 'upstream', upstream });
    const route = {
      split: { live: 1, canary: 0 },
      mirror: { upstream: 'shadow' },
      auth: { request: { upstream: 'login' } },
    };
    const it = await watched({
      listeners: [{ ...FREE, routes: [route] }],
      upstreams: Object.fromEntries(names.map((name) => [name, each])),
      readiness: {
        checks: [check('live'), check('checked'), { type: 'group', checks: [check('grouped')] }],
      },
    });
    expect(await it.warningsAfter(MINUTE_MS)).toEqual(['live: unused']);
  });
});

describe.each([
  ['connect', 'http', 'http_proxy'],
  ['tcp', 'tcp', 'protocol: http'],
])('a %s tunnel', (kind, protocol, remedy) => {
  const warned = [`orders: http2-in-${kind}`];

  async function tunnelTo(app) {
    const it = await watched({
      listeners: [{ ...FREE, protocol, upstream: 'orders' }],
      upstreams: { orders: over(app) },
    });
    const client = await rawClient(it.proxy);
    if (kind === 'connect') {
      client.write('CONNECT orders:80 HTTP/1.1\r\nHost: orders:80\r\n\r\n');
      await client.receives(/^HTTP\/1.1 200.*\r\n\r\n$/s);
      client.text = '';
    }
    return { ...it, client };
  }

  const echoing = () => serve(createServer((socket) => socket.pipe(socket)));

  test('that carries HTTP/2 is warned of while it is open, and for ten minutes more', async () => {
    const it = await tunnelTo(await echoing());
    it.client.write('PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n');
    await it.client.receives('SM');
    expect(await it.warningsAfter(20 * MINUTE_MS)).toEqual(warned);
    expect(renderStatus(await it.sidecar.status(), false).join('\n')).toMatch(
      RegExp(`calls reach one backend. To mend it: .*${remedy}`),
    );
    it.client.socket.destroy();
    await it.settled();
    expect(await it.warningsAfter(9 * MINUTE_MS)).toEqual(warned);
    expect(await it.warningsAfter(MINUTE_MS)).toEqual([]);
  });

  test.each([
    ['the preface in pieces', ['P', 'RI * HT', 'TP/2.0\r\n'], warned],
    ['something that only begins like it', ['PRI', 'VMSG #a :hello'], []],
    ['the preface after other bytes', ['hello', 'PRI * HTTP/2.0\r\n'], []],
  ])('passes %s unchanged, and judges it', async (_name, pieces, warnings) => {
    const { client, warningsAfter } = await tunnelTo(await echoing());
    let sent = '';
    for (const piece of pieces) {
      client.write(piece);
      sent += piece;
      await eventually(() => expect(client.text).toBe(sent));
    }
    expect(await warningsAfter(0)).toEqual(warnings);
  });
});
