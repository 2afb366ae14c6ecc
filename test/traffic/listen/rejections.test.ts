import { CODE } from '../../../src/wire/http2/codec/protocol.js';
import { send } from '../../support/clients.js';
import { betweenRawPeers, GET, ping, reset, times } from '../../support/frames.js';
import { eventually } from '../../support/wait.js';

const LARGE = 'x'.repeat(70_000);
const openAndReset = (client) => client.send(reset(client.request(GET).id, CODE.cancel));
const rejectionsIn = ({ logs }) => logs.filter(({ msg }) => msg === 'client rejected');

test.each([
  ['too large a head', ({ proxy }) => send(proxy, '/', { headers: { a: LARGE } }), 'over 64 KiB'],
  ['the same in HTTP/2', ({ client }) => client.request({ ...GET, a: LARGE }), 'over 64 KiB'],
  ['a malformed stream', ({ client }) => client.request({ ...GET, A: 'b' }), 'not valid'],
  ['a flood', ({ client }) => client.send(times(1100, () => ping())), 'carry nothing'],
  ['rapid resets', ({ client }) => times(1100, () => openAndReset(client)), 'resets too many'],
])('a client that is rejected for %s is logged', async (_, offend, reason) => {
  const rig = await betweenRawPeers();
  await offend(rig);

  await eventually(() =>
    expect(rejectionsIn(rig)).toMatchObject([
      { client: '127.0.0.1', reason: expect.stringContaining(reason), count: 1 },
    ]),
  );
});

test('a port logs one every 10 s at most, with how many there have been', async () => {
  const rig = await betweenRawPeers();
  const offend = () => send(rig.proxy, '/', { headers: { a: LARGE } });

  for (let i = 0; i < 3; i++) await offend();
  await rig.clock.advance(10_000);
  await offend();

  expect(rejectionsIn(rig).map(({ count }) => count)).toEqual([1, 3]);
});
