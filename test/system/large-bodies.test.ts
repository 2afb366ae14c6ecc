import { once } from 'node:events';
import { createServer } from 'node:http2';
import { begin, http2Client } from '../support/clients.js';
import { httpServer, serve } from '../support/servers.js';
import { runProxy } from './support/proxy.js';
import { transfer } from './support/transfer.js';

const SIZE_MIB = 1024;
const TIMEOUT_MS = 300_000;
// Spent buffers are freed in batches, so a peak moves by some tens of MiB.
const MOST_GROWTH_MIB = 64;
// The kernel's buffers on two connections hold most of this.
const MOST_LEAD_MIB = 96;

// With HTTP/2's default of 64 KiB, round trips would set the pace instead of the reader.
const WINDOW_BYTES = 4 << 20;
const settings = { initialWindowSize: WINDOW_BYTES };
const widen = (session) => session.setLocalWindowSize(WINDOW_BYTES);

const BACKENDS = {
  http1: () => httpServer(),
  http2: () => serve(createServer({ settings }).on('session', widen)),
};

/** Each begins a request, and gives its writable side and a promise of its readable side. */
const CLIENTS = {
  http1(address, method) {
    const { request, answer } = begin(address, { method });
    request.flushHeaders();
    return { request, answer };
  },
  http2(address, method) {
    const session = http2Client(address, { settings }).on('connect', widen);
    const request = session.request({ ':method': method });
    return { request, answer: once(request, 'response').then(() => request) };
  },
};

function expectWholeInFlatMemory({ samples, checksums }) {
  const { sent, received } = checksums();
  expect(samples).toHaveLength(SIZE_MIB);
  expect(received).toBe(sent);

  const peak = (key, part) => Math.max(...part.map((sample) => sample[key]));
  const earlyMib = peak('rssMib', samples.slice(0, SIZE_MIB / 4));
  const lateMib = peak('rssMib', samples.slice(-SIZE_MIB / 4));
  expect(lateMib).toBeLessThan(earlyMib + MOST_GROWTH_MIB);
  // A proxy that swallowed the whole body at the start would look flat too.
  expect(peak('leadMib', samples)).toBeLessThan(MOST_LEAD_MIB);
}

describe.each([
  ['http1', 'http1'],
  ['http2', 'http2'],
  ['http1', 'http2'],
  ['http2', 'http1'],
])('between an %s client and an %s backend, 1 GiB', (client, protocol) => {
  async function exchange(method) {
    const backend = await BACKENDS[protocol]();
    const sidecar = await runProxy(backend, { protocol });
    const { request, answer } = CLIENTS[client](sidecar.proxy, method);
    if (method === 'GET') request.end();
    const [incoming, response] = await once(backend.server, 'request');
    return { request, incoming, response, answer, body: transfer(SIZE_MIB, sidecar.child.pid) };
  }

  it(
    'goes down to a slow reader whole, in flat memory',
    async () => {
      const { response, answer, body } = await exchange('GET');

      await Promise.all([body.write(response), answer.then(body.read)]);

      expectWholeInFlatMemory(body);
    },
    TIMEOUT_MS,
  );

  it(
    'goes up to a slow reader whole, in flat memory',
    async () => {
      const { request, incoming, response, answer, body } = await exchange('PUT');

      await Promise.all([
        body.write(request),
        body.read(incoming).then(() => response.end()),
        answer.then((stream) => stream.resume()),
      ]);

      expectWholeInFlatMemory(body);
    },
    TIMEOUT_MS,
  );
});
