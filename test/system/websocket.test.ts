import { randomBytes } from 'node:crypto';
import { on, once } from 'node:events';
import { readFileSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { WebSocket, WebSocketServer } from 'ws';
import { onCleanup } from '../support/cleanup.js';
import { httpServer } from '../support/servers.js';
import { sha256 } from './support/origin.js';
import { runProxy, runTlsProxy } from './support/proxy.js';

const ABNORMAL_CLOSURE = 1006;

async function dial(runIt, options = {}) {
  const backend = await httpServer();
  const server = new WebSocketServer({ server: backend.server, ...options });
  const sidecar = await runIt(backend);
  const ca = sidecar.caFile && readFileSync(sidecar.caFile);
  const client = new WebSocket(sidecar.url.replace('http', 'ws'), ['chat'], { ca });
  onCleanup(() => client.on('error', () => undefined).terminate());
  return { server, client, sidecar };
}

describe.each([
  ['in the clear', runProxy],
  ['over TLS', runTlsProxy],
])('a ws client, %s,', (_, runIt) => {
  async function connect(options?) {
    const { server, client, sidecar } = await dial(runIt, options);
    const [[peer]] = await Promise.all([once(server, 'connection'), once(client, 'open')]);
    return { client, peer, sidecar };
  }

  it('agrees on a subprotocol and compression, and has its messages echoed in order', async () => {
    const { client, peer } = await connect({ perMessageDeflate: true });
    peer.on('message', (data) => peer.send(data));
    const messages = ['', 'héllo', randomBytes(4 << 20), ...Array.from('0123456789')];

    const echoes = [];
    messages.forEach((message) => client.send(message));
    for await (const [data] of on(client, 'message')) {
      if (echoes.push(sha256(data)) === messages.length) break;
    }

    expect(client).toMatchObject({ protocol: 'chat', extensions: 'permessage-deflate' });
    expect(echoes).toEqual(messages.map(sha256));
  });

  it('gets a greeting that follows the handshake at once', async () => {
    const { server, client } = await dial(runIt);
    server.on('connection', (peer) => peer.send('welcome'));

    expect(String(await once(client, 'message').then(([data]) => data))).toBe('welcome');
  });

  it('learns the code and reason of a close', async () => {
    const { client, peer, sidecar } = await connect();

    peer.close(4001, 'sold out');

    const [code, reason] = await once(client, 'close');
    expect([code, String(reason)]).toEqual([4001, 'sold out']);
    await sidecar.settled();
  });

  it.each([
    ['notices when the server vanishes', 'peer', 'client'],
    ['is missed by the server when it vanishes', 'client', 'peer'],
  ])('%s', async (_, leaving, staying) => {
    const ends = await connect();

    ends[leaving].terminate();

    const [code] = await once(ends[staying], 'close');
    expect(code).toBe(ABNORMAL_CLOSURE);
    await ends.sidecar.settled();
  });

  it('gets the answer with which the server refuses a handshake', async () => {
    const verifyClient = (_info, decide) => decide(false, 403, 'members only');
    const { client } = await dial(runIt, { verifyClient });

    const [, response] = await once(client, 'unexpected-response');

    expect([response.statusCode, await text(response)]).toEqual([403, 'members only']);
  });
});
