import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createSecureServer } from 'node:http2';
import { buffer } from 'node:stream/consumers';
import { connect } from 'node:tls';
import { parseConfig } from '../../../src/config/load.js';
import { authority } from '../../support/certificates.js';
import { onCleanup } from '../../support/cleanup.js';
import { hostAndPort, http2Client, send, send2 } from '../../support/clients.js';
import { recordingServer, serve } from '../../support/servers.js';
import { FREE, proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

let ca;
beforeEach(async () => {
  ca = await authority();
});

const filesOf = ({ certFile, keyFile }) => ({ cert: certFile, key: keyFile });

function rotate(files, to) {
  writeFileSync(files.certFile, to.cert);
  writeFileSync(files.keyFile, to.key);
}

describe('a listener', () => {
  async function terminating(tls = {}) {
    const [backend, own] = [await recordingServer(), await ca.issue({ commonName: 'first' })];
    const sidecar = await proxyTo(
      backend,
      {},
      { listeners: [{ ...FREE, tls: { ...filesOf(own), ...tls } }] },
    );
    const open = (options = {}) => {
      const socket = connect({ ...hostAndPort(sidecar.proxy), ca: ca.cert, ...options });
      onCleanup(() => socket.destroy());
      return socket;
    };
    const isServed = async ({ cert, key } = {}) => {
      const socket = open({ cert, key });
      socket.write('GET / HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');
      return String(await buffer(socket).catch(() => '')).endsWith('ok');
    };
    const commonName = async () => {
      const socket = open();
      await once(socket, 'secureConnect');
      return socket.getPeerCertificate().subject.CN;
    };
    return { ...sidecar, backend, own, isServed, commonName };
  }

  test('speaks HTTP/2 by ALPN and HTTP/1.1 without', async () => {
    const { proxy, backend, isServed } = await terminating();
    expect((await send2(http2Client(proxy, { secure: true, ca: ca.cert }))).body).toBe('ok');
    expect(await isServed()).toBe(true);
    expect(backend.requests.map(({ headers }) => headers['x-forwarded-proto'])).toEqual([
      'https',
      'https',
    ]);
  });

  test.each([
    ['required', false],
    ['optional', true],
  ])('with client certificates %s, a false one is refused', async (clientAuth, servesAnonymous) => {
    const { isServed } = await terminating({ ca: ca.certFile, clientAuth });
    expect(await isServed(await ca.issue({}))).toBe(true);
    expect(await isServed(await (await authority('other')).issue({}))).toBe(false);
    expect(await isServed()).toBe(servesAnonymous);
  });

  test('takes up rotated files, and keeps the old ones while the new are broken', async () => {
    const { own, commonName, logs } = await terminating();
    const next = await ca.issue({ commonName: 'second' });
    writeFileSync(own.certFile, next.cert);
    await eventually(async () => {
      expect(await commonName()).toBe('first');
      expect(logs.at(-1).msg).toContain('cannot load new certificates');
    });
    rotate(own, next);
    await eventually(async () => expect(await commonName()).toBe('second'));
  });
});

describe.each(['http1', 'http2'])('an %s upstream', (protocol) => {
  async function originating(tls, certificate = {}, options = {}) {
    const { cert, key } = await ca.issue(certificate);
    const server = createSecureServer(
      { cert, key, ca: ca.cert, allowHTTP1: true, ...options },
      (request, response) => {
        const { servername } = request.socket;
        response.end(
          JSON.stringify({ servername, client: request.socket.getPeerCertificate().subject?.CN }),
        );
      },
    );
    const backend = await serve(server);
    const { proxy } = await proxyTo(backend, { protocol, tls });
    return { backend, ask: () => send(proxy, '/', { headers: { Host: 'unrelated.example' } }) };
  }

  test('is verified against its server name, and never against Host', async () => {
    const { ask } = await originating(
      { ca: ca.certFile, serverName: 'orders.example' },
      { names: ['orders.example'] },
    );
    expect(JSON.parse((await ask()).body).servername).toBe('orders.example');
  });

  test.each([
    ['an unknown authority', () => [true]],
    ['another name', () => [{ ca: ca.certFile }, { names: ['other.example'] }]],
    ['an expired certificate', () => [{ ca: ca.certFile }, { days: -1 }]],
  ])('with %s is a 502', async (_name, setUp) => {
    const { ask } = await originating(...setUp());
    expect(await ask()).toMatchObject({
      status: 502,
      headers: { 'proxy-status': 'plimsoll; error=tls_certificate_error' },
    });
  });

  test('is not verified if the user says so', async () => {
    expect((await (await originating({ verify: false })).ask()).status).toBe(200);
  });

  test('gets the client certificate, and the rotated one on new connections', async () => {
    const own = await ca.issue({ commonName: 'first' });
    const { ask, backend } = await originating(
      { ca: ca.certFile, ...filesOf(own) },
      {},
      { requestCert: true },
    );
    expect(JSON.parse((await ask()).body).client).toBe('first');
    rotate(own, await ca.issue({ commonName: 'second' }));
    await eventually(async () => {
      for (const socket of backend.sockets) socket.destroy();
      expect(JSON.parse((await ask()).body).client).toBe('second');
    });
  });
});

test('files that cannot work are mistakes in the configuration', async () => {
  const [one, other] = [await ca.issue({}), await ca.issue({})];
  const withTls = (tls) => () => parseConfig({ listeners: [{ tls }] });
  expect(withTls({ cert: one.certFile, key: other.keyFile })).toThrow(
    'listeners[0].tls: cert and key are not a usable pair',
  );
  expect(withTls({ ...filesOf(one), ca: one.keyFile })).toThrow(
    'the ca file holds no PEM certificate',
  );
  expect(withTls({ ...filesOf(one), key: 'missing.key' })).toThrow(
    'listeners[0].tls.key: cannot read',
  );
});
