// A throw while one request is served fails that request alone, and leaves nothing behind.
import { Upstream } from '../../../src/fleet/table/upstream.js';
import { ReportReader } from '../../../src/fleet/load/reader.js';
import { TrafficCounts } from '../../../src/observe/telemetry/traffic-counts.js';
import { Context } from '../../../src/traffic/exchange/context.js';
import { Download } from '../../../src/traffic/exchange/download.js';
import { Pacer } from '../../../src/traffic/filters/bandwidth/pacer.js';
import { Keys } from '../../../src/traffic/filters/cache/lookup.js';
import { CacheStore } from '../../../src/traffic/filters/cache/store.js';
import { HeadRelay } from '../../../src/traffic/filters/relay.js';
import { Http1Call } from '../../../src/wire/http1/client/call.js';
import { Http1Transport } from '../../../src/wire/http1/client/transport.js';
import { onCleanup } from '../../support/cleanup.js';
import { http2Client, rawClient, send, send2 } from '../../support/clients.js';
import { tempFile } from '../../support/files.js';
import { echoUpgrades, filtered, UPGRADE } from '../../support/filters.js';
import { httpServer, recordingServer } from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';
import { eventually, gate } from '../../support/wait.js';

/** Makes the next call of a method throw. */
function plant({ prototype }, method) {
  const spy = jest.spyOn(prototype, method).mockImplementationOnce(() => {
    throw new TypeError('planted');
  });
  onCleanup(() => spy.mockRestore());
  return spy;
}

const PLACES = [
  ['a filter, after a wait', Keys, 'lookupOf', 'GET'],
  ["a filter's change to the request", Context, 'applyEdits', 'POST'],
  ['the pick', Upstream, 'lease', 'GET'],
  ['the sending', Http1Transport, 'send', 'GET'],
  ['the upload', Http1Call, 'write', 'POST'],
  ["a filter's change to the answer", HeadRelay, 'respond', 'GET'],
  ["the answer's body", Download, 'write', 'GET'],
  ['the pacing', Pacer, 'take', 'GET'],
  ["the answer's end", CacheStore, 'put', 'GET'],
  ["a filter's own end", CacheStore, 'endWrite', 'GET'],
];

describe.each(['1.1', '2'])('over HTTP/%s', (version) => {
  test.each(PLACES)('a throw in %s', async (_name, owner, method, verb) => {
    const held = gate();
    const respond = ({ url }, response) =>
      url === '/held' ? held.open(response) : response.end('ok');
    const route = {
      responseHeaders: { set: { 'X-A': 'b' } },
      concurrency: { max: 1 },
      auth: { apiKey: { file: tempFile('keys', 'a:key') } },
      bandwidth: { rate: '1MB/s' },
      cache: { ttl: '1h' },
    };
    const it = await filtered([{ match: { prefix: '/held' } }, route], { respond });
    const session = http2Client(it.address);
    const ask = (path) => {
      const body = verb === 'POST' ? 'x' : undefined;
      return version === '2'
        ? send2(session, { ':path': path, ':method': verb, apikey: 'key' }, body)
        : it.ask(path, { apikey: 'key' }, { method: verb, body });
    };
    const neighbour = send2(session, { ':path': '/held' });
    const response = await held.opened;
    const spy = plant(owner, method);

    const failed = await ask('/a').catch(() => ({ reset: true }));

    expect(spy).toHaveBeenCalled();
    // It is refused or cut, unless its answer was whole by then.
    if (!failed.reset && failed.body !== 'ok')
      expect(failed).toMatchObject({
        status: 500,
        body: expect.stringContaining('internal error'),
      });
    response.end('unharmed');
    expect(await neighbour).toMatchObject({ body: 'unharmed', reset: 0 });
    await it.settled();
    expect(await ask('/b')).toMatchObject({ status: 200, body: 'ok' });
    expect(it.logs.filter(({ err }) => err?.message === 'planted')).toHaveLength(1);
    expect((await it.backends())[0].failures).toBe(0);
    expect((await it.sidecar.status()).memory.heldBytes).toBe(0);
  });
});

test('a throw in a layer, or in the count of a request', async () => {
  const app = await recordingServer();
  const { proxy, settled } = await proxyTo(app, { load: { interval: '1h', timeout: '30s' } });

  plant(ReportReader, 'read');
  expect((await send(proxy)).status).toBe(500);
  plant(TrafficCounts, 'request');
  expect((await send(proxy)).status).toBe(200);

  await settled();
});

test('a request that throws when its turn comes does not fail the one that made room', async () => {
  const held = [];
  const app = await httpServer((_request, response) => held.push(response));
  const { proxy, metrics, settled } = await proxyTo(app, { maxInFlight: 1 });
  const answers = [];
  for (const count of [1, 2, 3]) {
    answers.push(send(proxy));
    await eventually(async () =>
      expect(await metrics()).toContain(`requests_in_flight ${count}\n`),
    );
  }
  await eventually(() => expect(held).toHaveLength(1));
  plant(Http1Transport, 'send');

  held[0].end();
  await eventually(() => held[1].end());

  expect((await Promise.all(answers)).map(({ status }) => status)).toEqual([200, 500, 200]);
  await settled();
});

test('a throw as a tunnel opens closes both of its sides', async () => {
  const it = await filtered({ responseHeaders: { set: { 'X-A': 'b' } } });
  echoUpgrades(it.app);
  plant(HeadRelay, 'tunnel');

  await (await rawClient(it.address, UPGRADE)).receives(/^HTTP\/1.1 500/);

  await eventually(() => expect(it.app.sockets.size).toBe(0));
  await it.settled();
});

test('a throw for one TCP connection closes it alone', async () => {
  const app = await recordingServer();
  const listeners = [{ ...FREE, protocol: 'tcp' }];
  const { proxy } = await startSidecar({ listeners, upstreams: { a: { servers: [app.address] } } });
  plant(Upstream, 'lease');

  await expect(send(proxy)).rejects.toThrow('ECONNRESET');
  expect((await send(proxy)).body).toBe('ok');
});
