import { send } from '../../support/clients.js';
import { recordingServer } from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';

const fleet = () => Promise.all(['a', 'b', 'c'].map((name) => recordingServer(name)));
const STICKY = { policy: 'round-robin', sticky: true };

async function visit(proxy, cookie?) {
  const { body, headers } = await send(proxy, '/', { headers: cookie && { cookie } });
  const [set] = headers['set-cookie'] ?? [];
  return { body, set, cookie: set?.split(';')[0] };
}

test('a cookie keeps its client on one backend, through any replica, and is set once', async () => {
  const servers = await fleet();
  const replicas = [await proxyTo(servers, STICKY), await proxyTo(servers.toReversed(), STICKY)];
  const { body, set, cookie } = await visit(replicas[0].proxy);
  expect(set).toMatch(/^plimsoll-orders=[\w-]{22}; Path=\/; HttpOnly; SameSite=Lax$/);
  for (const { proxy } of [...replicas, ...replicas])
    expect(await visit(proxy, `x=1; ${cookie}; y=2`)).toEqual({ body });
});

test('the cookie has the attributes asked for, and depends on the secret', async () => {
  const server = await recordingServer();
  const sticky = { cookie: 's', ttl: '30d', path: '/shop', domain: '.shop.example', secure: true };
  const [one, other] = await Promise.all(
    ['one', 'other'].map(async (secret) =>
      visit((await proxyTo(server, { sticky: { ...sticky, secret } })).proxy),
    ),
  );
  expect(one.set).toBe(
    `${one.cookie}; Path=/shop; Domain=.shop.example; Max-Age=2592000; Secure; HttpOnly; SameSite=Lax`,
  );
  expect(other.cookie).not.toBe(one.cookie);
});

test("the app's own cookies pass beside it", async () => {
  const server = await recordingServer('', (_, response) =>
    response.setHeader('Set-Cookie', ['a=1', 'b=2']).end(),
  );
  const { headers } = await send((await proxyTo(server, STICKY)).proxy);
  expect(headers['set-cookie']).toEqual(['a=1', 'b=2', expect.stringContaining('plimsoll-')]);
});

test('a session moves when its backend is gone, and stays where it lands', async () => {
  const servers = await fleet();
  const { proxy } = await proxyTo(servers, STICKY);
  const first = await visit(proxy);
  await servers[0].stop();
  const moved = await visit(proxy, first.cookie);
  expect([first.body, moved.body]).toEqual(['a', expect.stringMatching(/^[bc]$/)]);
  expect(await visit(proxy, moved.cookie)).toEqual({ body: moved.body });
});

test.each(['', 'nonsense', '127.0.0.1:80', '"'])('a cookie of %j is replaced', async (value) => {
  const { proxy } = await proxyTo(await fleet(), STICKY);
  expect(await visit(proxy, `plimsoll-orders=${value}`)).toMatchObject({
    body: 'a',
    set: expect.any(String),
  });
});

test('a draining backend keeps its sessions and gets no new ones', async () => {
  const [a, b] = await fleet();
  const { cookie } = await visit((await proxyTo([a, b], STICKY)).proxy);
  const servers = [{ address: a.address, drain: true }, b.address];
  const { proxy } = await proxyTo([], { ...STICKY, servers });
  const visits = [await visit(proxy), await visit(proxy, cookie), await visit(proxy)];
  expect(visits.map(({ body }) => body)).toEqual(['b', 'a', 'b']);
});

test('a session stays on its side of a split', async () => {
  const [a, b] = await fleet();
  const side = ({ address }) => ({ servers: [address], load: false, sticky: true });
  const { proxy } = await startSidecar({
    listeners: [{ ...FREE, routes: [{ split: { old: 1, new: 1 } }] }],
    upstreams: { old: side(a), new: side(b) },
  });
  const { body, cookie } = await visit(proxy);
  for (let i = 0; i < 3; i++) expect(await visit(proxy, cookie)).toEqual({ body });
});
