import { rawClient, send } from '../../support/clients.js';
import { http2Server, httpServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';

const HEAD = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 5\r\n\r\n';

/** Each answers a GET, and leaves a POST unread. The one for HTTP/2 gives no room for a byte. */
const BACKENDS = {
  http1: () => httpServer(({ method }, response) => method === 'GET' && response.end()),
  http2: () =>
    http2Server(
      (stream, headers) => headers[':method'] === 'GET' && stream.respond({}, { endStream: true }),
      { settings: { initialWindowSize: 0 } },
    ),
};

describe.each(['new', 'kept-alive'])('on a %s connection', (connection) => {
  async function sending(protocol, text) {
    const upstream = { protocol, timeouts: { idle: '50ms' } };
    const { proxy, settled } = await proxyTo(await BACKENDS[protocol](), upstream);
    if (connection === 'kept-alive') expect((await send(proxy)).status).toBe(200);
    return { client: await rawClient(proxy, text), settled };
  }

  test('a whole body that the backend has no room for is a 504, and not the fault of the client', async () => {
    const { client, settled } = await sending('http2', `${HEAD}hello`);
    await client.receives(/^HTTP\/1.1 504.*connection_write_timeout/s);
    await settled();
  });

  test.each(['http1', 'http2'])('a body for %s that never begins is a 408', async (protocol) => {
    const { client, settled } = await sending(protocol, HEAD);
    await client.receives(/^HTTP\/1.1 408/);
    await settled();
  });
});
