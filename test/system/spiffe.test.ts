import { readFileSync } from 'node:fs';
import { send } from '../support/clients.js';
import { COMMAND, runSidecar } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { idOf, mounted, sendAs, trustDomain } from '../support/identities.js';
import { freePort } from '../support/ports.js';
import { deadAddress, httpServer } from '../support/servers.js';
import { startDaemon } from './support/daemon.js';
import { privateNetwork } from './support/namespace.js';
import { program } from './support/programs.js';
import { run } from './support/run.js';

let identityOf;
beforeAll(async () => {
  const shop = await trustDomain();
  identityOf = async (name) => mounted(await shop.svid(name)).files;
});

const argumentsOf = ({ cert, key, ca }, peer, address) => [cert, key, ca, idOf(peer), address];

test("go-spiffe's client and Plimsoll verify each other", async () => {
  const app = await httpServer(({ headers }, response) =>
    response.end(headers['x-forwarded-client-cert']),
  );
  const listen = `127.0.0.1:${await freePort()}`;
  const routes = [{ access: { callers: 'shop/checkout' } }];
  await runSidecar({
    identity: await identityOf('shop/inventory'),
    inbound: [{ listen, app: app.address, mtls: 'required', routes }],
  });
  const get = async (name, expected) =>
    run(program('spiffe-peer'), ['get', ...argumentsOf(await identityOf(name), expected, listen)]);

  const told = `By=${idOf('shop/inventory')};URI=${idOf('shop/checkout')}`;
  expect(await get('shop/checkout', 'shop/inventory')).toBe(
    `HTTP/1.1 200 ${told}\nHTTP/2.0 200 ${told}\n`,
  );
  expect(await get('shop/frontend', 'shop/inventory')).toMatch(/1\.1 403 .*2\.0 403 /s);
  await expect(get('shop/checkout', 'shop/orders')).rejects.toThrow('unexpected ID');
});

test.each([
  ['http1', 'HTTP/1.1'],
  ['http2', 'HTTP/2.0'],
])("go-spiffe's server and Plimsoll verify each other, over %s", async (protocol, spoken) => {
  const address = `127.0.0.1:${await freePort()}`;
  const own = argumentsOf(await identityOf('shop/inventory'), 'shop/checkout', address);
  await startDaemon(program('spiffe-peer'), ['serve', ...own], { ready: 'listening' });
  const call = async (name, peers) => {
    const inventory = { servers: [address], protocol, mtls: { peers }, load: false };
    const { proxy } = await runSidecar({
      identity: await identityOf(name),
      upstreams: { inventory },
    });
    return send(proxy);
  };

  const { body } = await call('shop/checkout', 'shop/inventory');
  expect(body).toBe(`${spoken} ${idOf('shop/checkout')}`);
  expect((await call('shop/frontend', 'shop/inventory')).status).toBe(502);
  expect((await call('shop/checkout', 'shop/orders')).body).toContain('not among mtls.peers');
});

test.each(['0.0.0.0', '::'])('doctor warns of an app that listens on %s', async (host) => {
  const inside = await privateNetwork();
  const app = `require('net').createServer().listen(8080, '${host}', () => console.log('up'))`;
  await startDaemon(...inside(process.execPath, ['--eval', app]), { ready: 'up' });
  const inbound = [{ listen: ':7143', app: '127.0.0.1:8080', mtls: 'required' }];
  const file = tempFile('a.json', JSON.stringify({ identity: await identityOf('a/b'), inbound }));
  expect(await run(...inside(process.execPath, [COMMAND, 'doctor', '--config', file]))).toContain(
    'warn  the app listens beyond loopback on port 8080',
  );
});

test('a TCP connection that is reset as its handshake ends does not end the sidecar', async () => {
  const identity = await identityOf('shop/inventory');
  const routes = [{ upstream: 'app', access: { callers: 'shop/checkout' } }];
  const { proxy, probes } = await runSidecar({
    identity,
    listeners: [{ listen: '127.0.0.1:0', protocol: 'tcp', mtls: 'required', routes }],
    upstreams: { app: { servers: [await deadAddress()] } },
  });
  const own = { cert: readFileSync(identity.cert), key: readFileSync(identity.key) };
  for (let i = 0; i < 200; i++) await expect(sendAs(own, proxy)).rejects.toThrow();
  expect((await send(probes, '/metrics')).body).toContain('access="refused"} 200');
});
