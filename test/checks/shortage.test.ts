import { runCheck } from '../support/checks.js';
import { deadAddress } from '../support/servers.js';
import { refuseSockets } from '../support/shortage.js';

describe.each([
  { type: 'http', path: '/' },
  { type: 'http', path: '/', protocol: 'http2' },
  { type: 'tcp' },
  { type: 'udp' },
  { type: 'tls' },
  { type: 'grpc' },
  { type: 'redis' },
  { type: 'postgres' },
  { type: 'mysql' },
])('the check %j', (settings) => {
  test('says that a lack of descriptors is local', async () => {
    const address = await deadAddress();
    refuseSockets();
    expect(await runCheck({ ...settings, address })).toEqual({
      ok: false,
      isLocal: true,
      detail: expect.stringContaining('out of file descriptors'),
    });
  });

  test('does not say so of a refusal', async () => {
    const address = await deadAddress();
    refuseSockets('ECONNREFUSED');
    expect(await runCheck({ ...settings, address })).toEqual({
      ok: false,
      detail: expect.any(String),
    });
  });
});
