// The connections to a backend that has left close with its last request, which may be in mid-failure.
import { rawClient } from '../../support/clients.js';
import { httpServer, recordingServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { gate } from '../../support/wait.js';

const POST =
  'POST /first HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n';
const LAST = 'GET /last HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n';

async function postToDeparted(timeouts = {}) {
  const held = gate();
  const departed = await httpServer((request, response) => held.open({ request, response }));
  const successor = await recordingServer('ok', ({ url }, response) => response.end(url));
  const { proxy, reload, settled } = await proxyTo(departed, { timeouts });
  const client = await rawClient(proxy, POST);
  const { request, response } = await held.opened;
  await reload({
    upstreams: {
      orders: {
        servers: [successor.address],
        load: false,
        timeouts: { connect: '30s', ...timeouts },
      },
    },
  });
  /** Those of the POST, and of one more request on its connection. */
  const statuses = async () => {
    await client.receives(/HTTP/);
    await settled();
    client.write(LAST);
    return (await client.closed).match(/(?<=HTTP\/1.1 )\d+/g);
  };
  return { request, response, successor, statuses };
}

test('a request that it did not deliver goes elsewhere whole, and is answered once', async () => {
  const { request, response, successor, statuses } = await postToDeparted();
  const [caller] = /plimsoll-\w+/.exec(request.headers.via);

  response.writeHead(502, {
    'Proxy-Status': `plimsoll; error=connection_refused; caller=${caller}`,
  });
  response.end();

  expect(await statuses()).toEqual(['200', '200']);
  expect(successor.requests.map(({ url, body }) => [url, String(body)])).toEqual([
    ['/first', 'hi'],
    ['/last', ''],
  ]);
});

test('a request that it does not answer in time gets a 504', async () => {
  const { statuses } = await postToDeparted({ headers: '2s' });
  expect(await statuses()).toEqual(['504', '200']);
});
