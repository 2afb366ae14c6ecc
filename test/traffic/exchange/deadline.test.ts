// A gRPC deadline runs from the moment that its call arrives, wherever the call then waits.
import { http2Client, send2 } from '../../support/clients.js';
import { filtered, GRPC, skippingClock } from '../../support/filters.js';
import { http2Server, httpServer } from '../../support/servers.js';
import { eventually } from '../../support/wait.js';

const OK = { ':status': 200, 'content-type': 'application/grpc', 'grpc-status': '0' };

/** Each keeps a call waiting until `release` is called. */
const WAITS = {
  async 'a filter'(start) {
    const asked = [];
    const judge = await httpServer((_request, response) => asked.push(response));
    const it = await start({ auth: { request: { url: judge.url, timeout: '1h' } } });
    return { ...it, release: () => eventually(() => asked[0].end()) };
  },
  async 'the queue for limits.inFlight'(start) {
    const it = await start({}, { limits: { inFlight: 1, waitTimeout: '1h' } });
    void send2(http2Client(it.address), { ':path': '/held' });
    await eventually(() => expect(it.held).toHaveLength(1));
    return { ...it, release: () => it.held[0].respond(OK, { endStream: true }) };
  },
};

async function start(route, options) {
  const [held, told, clock] = [[], [], skippingClock()];
  const app = await http2Server((stream, headers) => {
    if (headers[':path'] === '/held') return held.push(stream);
    told.push(headers['grpc-timeout']);
    stream.resume().respond(OK, { endStream: true });
  });
  const it = await filtered(route, { app: { ...app, protocol: 'http2' }, clock, ...options });
  const call = (timeout) =>
    send2(http2Client(it.address), { ...GRPC, 'grpc-timeout': timeout }, '');
  return { ...it, held, told, clock, call };
}

describe.each(Object.entries(WAITS))('in %s', (name, waiting) => {
  test('the time is taken off what the backend is told', async () => {
    const it = await waiting(start);
    const answer = it.call('100S');
    const line = name === 'a filter' ? 'requests_in_flight 1\n' : 'requests_waiting 1\n';
    await eventually(async () => expect(await it.metrics()).toContain(line));

    it.clock.skip(40_000);
    await it.release();

    expect((await answer).headers['grpc-status']).toBe('0');
    expect(it.told).toEqual([expect.stringMatching(/^[45]\d{4}m$/)]);
  });

  test('a call whose deadline passes ends there', async () => {
    const it = await waiting(start);
    expect((await it.call('50m')).headers['grpc-status']).toBe('4');
    expect(await it.metrics()).toContain('requests_waiting 0\n');
    expect(it.told).toEqual([]);
  });
});
