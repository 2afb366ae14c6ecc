import { once } from 'node:events';
import { createServer as createTcpServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { connect, createServer } from 'node:tls';
import { readServerName } from '../../../src/wire/net/client-hello.js';
import { authority } from '../../support/certificates.js';
import { onCleanup } from '../../support/cleanup.js';
import { hostAndPort, rawClient } from '../../support/clients.js';
import { recordingServer, serve } from '../../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../../support/sidecar.js';

async function greet(address, servername, options = {}) {
  const socket = connect({
    ...hostAndPort(address),
    servername,
    rejectUnauthorized: false,
    ...options,
  });
  onCleanup(() => socket.destroy());
  await once(socket, 'secureConnect');
  return socket.on('error', () => undefined);
}

async function filesFor(ca, ...names) {
  const { certFile: cert, keyFile: key } = await ca.issue({ names });
  return { cert, key };
}

test('a certificate is chosen by SNI: by name, then by wildcard, then the first', async () => {
  const ca = await authority();
  const tls = await Promise.all(
    ['first.example', '*.shop.example', 'a.shop.example'].map((name) => filesFor(ca, name)),
  );
  const { proxy } = await proxyTo(await recordingServer(), {}, { listeners: [{ ...FREE, tls }] });
  const shown = [];
  for (const name of ['A.shop.example', 'b.shop.example', 'other.example', undefined])
    shown.push((await greet(proxy, name)).getPeerCertificate().subject.CN);
  expect(shown).toEqual(['a.shop.example', '*.shop.example', 'first.example', 'first.example']);
});

test("the first entry's least version and client authority hold for every name", async () => {
  const ca = await authority();
  const first = { ...(await filesFor(ca, 'a.example')), minVersion: '1.3', ca: ca.certFile };
  const listeners = [{ ...FREE, tls: [first, await filesFor(ca, 'b.example')] }];
  const { proxy } = await proxyTo(await recordingServer(), {}, { listeners });
  const { cert, key } = await ca.issue();
  const answer = async (options) => {
    const socket = await greet(proxy, 'b.example', options);
    socket.write('GET / HTTP/1.0\r\n\r\n');
    return text(socket).catch(() => '');
  };
  await expect(answer({ cert, key, maxVersion: 'TLSv1.2' })).rejects.toThrow(/protocol version/);
  expect(await answer({})).toBe('');
  expect(await answer({ cert, key })).toContain('200 OK');
});

describe('TCP routes', () => {
  const upstreamsOf = (servers) =>
    Object.fromEntries(
      Object.entries(servers).map(([name, { address }]) => [name, { servers: [address] }]),
    );
  const routes = [{ match: { host: '*.a.example' }, upstream: 'a' }];

  test('go by SNI without ending TLS, and the rest to the upstream of the listener', async () => {
    const { cert, key } = await (await authority()).issue();
    const named = (name) => serve(createServer({ cert, key }, (socket) => socket.end(name)));
    const upstreams = upstreamsOf({ a: await named('a'), b: await named('b') });
    const { listeners } = await startSidecar({
      listeners: [
        { ...FREE, protocol: 'tcp', routes, upstream: 'b' },
        { ...FREE, protocol: 'tcp', routes },
      ],
      upstreams,
    });
    const reached = async (name) => text(await greet(listeners[0], name));
    expect([await reached('X.a.example'), await reached('b.example'), await reached()]).toEqual([
      'a',
      'b',
      'b',
    ]);
    await expect(greet(listeners[1], 'b.example')).rejects.toThrow();
  });

  test('go by SNI where TLS is ended, too, and what is not TLS passes unchanged', async () => {
    const echo = (name) =>
      serve(createTcpServer((socket) => socket.once('data', (data) => socket.end(name + data))));
    const port = { ...FREE, protocol: 'tcp', routes, upstream: 'b' };
    const { listeners } = await startSidecar({
      listeners: [{ ...port, tls: await filesFor(await authority(), 'a.example') }, port],
      upstreams: upstreamsOf({ a: await echo('a'), b: await echo('b') }),
    });
    const secure = await greet(listeners[0], 'x.a.example');
    secure.write('!');
    expect(await text(secure)).toBe('a!');
    expect(await (await rawClient(listeners[1], 'plain')).closed).toBe('bplain');
  });

  test('a greeting is read however it is split, into packets or into records', async () => {
    let heard;
    const hello = new Promise((resolve) => (heard = resolve));
    const { address } = await serve(createTcpServer((socket) => socket.once('data', heard)));
    const ALPNProtocols = Array.from({ length: 10 }, (_, index) => String(index).repeat(200));
    greet(address, 'a.example', { ALPNProtocols }).catch(() => undefined);
    const message = (await hello).subarray(5);
    const record = (part) =>
      Buffer.concat([Buffer.of(22, 3, 1, part.length >> 8, part.length & 255), part]);
    const split = Buffer.concat(
      [message.subarray(0, 2), message.subarray(2, 99), message.subarray(99)].map(record),
    );

    for (let size = 1; size < split.length; size++)
      expect(readServerName(split.subarray(0, size))).toBe('incomplete');
    expect(readServerName(split)).toEqual({ name: 'a.example' });
    expect(readServerName(record(Buffer.of(1, 0, 0, 1, 0)))).toEqual({});
  });
});
