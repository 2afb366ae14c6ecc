import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createCheck } from '../../src/index.js';
import { onCleanup } from '../support/cleanup.js';
import { proxyTo, FREE } from '../support/sidecar.js';
import { eventually } from '../support/wait.js';

async function udpServer(reply) {
  const socket = createSocket('udp4');
  socket.on(
    'message',
    (datagram, { port }) => reply && socket.send(reply(datagram), port, '127.0.0.1'),
  );
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  let closed;
  const stop = () => (closed ??= new Promise((resolve) => socket.close(resolve)));
  onCleanup(stop);
  return { address: `127.0.0.1:${socket.address().port}`, stop };
}

const inHex = (datagram) => datagram.toString('hex');

test.each([
  [inHex, { sendHex: '00 ff', expect: '00ff' }, true, 'replied as expected'],
  [inHex, { send: 'a', expect: 'other' }, false, 'did not reply as expected'],
  [undefined, { expect: 'any' }, false, 'timed out'],
  [undefined, {}, true, 'was not refused'],
])('a reply by %p to %j passes: %j', async (reply, settings, ok, detail) => {
  const { address } = await udpServer(reply);
  const verdict = await createCheck({ type: 'udp', address, ...settings }).run(
    reply ? 20_000 : 200,
  );
  expect(verdict).toMatchObject({ ok, detail: expect.stringContaining(detail) });
});

test('a UDP backend whose port has closed becomes unhealthy', async () => {
  const server = await udpServer(inHex);
  const check = { type: 'udp', interval: '20ms', fall: 1 };
  const { backends } = await proxyTo(
    server,
    { check },
    { listeners: [{ ...FREE, protocol: 'udp' }] },
  );
  expect(await backends()).toMatchObject([{ state: 'healthy' }]);
  await server.stop();
  await eventually(async () =>
    expect(await backends()).toMatchObject([
      { state: 'unhealthy', reason: expect.stringContaining('refused') },
    ]),
  );
});
