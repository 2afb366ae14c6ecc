import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { Agent } from 'node:http';
import { createServer } from 'node:https';
import { connect } from 'node:tls';
import { onCleanup } from '../support/cleanup.js';
import { begin, hostAndPort, rawClient, send } from '../support/clients.js';
import { plimsoll } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { idOf, mounted, sendAs, trustDomain } from '../support/identities.js';
import { httpServer, recordingServer, serve } from '../support/servers.js';
import { FREE, proxyTo, startSidecar } from '../support/sidecar.js';
import { eventually, gate } from '../support/wait.js';
import { callee, caller, identityOf } from './support.js';

const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';

let shop, inventory, checkout;
beforeAll(async () => {
  shop = await trustDomain();
  [inventory, checkout] = [await shop.svid('shop/inventory'), await shop.svid('shop/checkout')];
});

/** POSTs, which nothing sends twice. `more` waits for further ones, and expects that none was lost. */
function underLoad(address) {
  const agent = new Agent({ keepAlive: true });
  const load = { served: 0, lost: [], isOver: false };
  const clients = Array.from({ length: 4 }, async () => {
    while (!load.isOver) {
      const answer = await send(address, '/', { method: 'POST', body: 'a', agent }).catch(String);
      if (answer.status === 200) load.served++;
      else load.lost.push(answer.body ?? answer);
    }
  });
  const stop = () => {
    load.isOver = true;
    return Promise.all(clients).then(() => agent.destroy());
  };
  onCleanup(stop);
  const more = async () => {
    const before = load.served;
    await eventually(() => expect(load.served + load.lost.length).toBeGreaterThan(before + 200));
    expect(load.lost).toEqual([]);
  };
  return { more, stop };
}

/** Replaces files, and waits until the sidecar has taken them. */
async function rotate(pod, pems) {
  const loads = () => pod.logs.filter(({ msg }) => msg === 'loaded the identity').length;
  const before = loads();
  pod.write(pems);
  await eventually(() => expect(loads()).toBeGreaterThan(before));
}

async function open(pems, address) {
  const socket = connect({ ...hostAndPort(address), ...pems, rejectUnauthorized: false });
  onCleanup(() => socket.destroy());
  socket.on('error', () => undefined).write(GET);
  await once(socket, 'data');
  return socket;
}

const closeOf = (socket) => new Promise((resolve) => socket.resume().once('close', resolve));
const expiryOf = ({ cert }) => Date.parse(new X509Certificate(cert).validTo);

describe.each(['http1', 'http2'])('over %s', (protocol) => {
  const quickApp = () =>
    httpServer((request, response) => request.resume().on('end', () => response.end()));

  test('a change of root, by way of two, loses no request', async () => {
    const pod = await callee(inventory, {}, { app: await quickApp() });
    const from = await caller(checkout, pod, { protocol, load: true });
    const load = underLoad(from.proxy);
    const next = await trustDomain();
    const both = shop.root.cert + next.root.cert;
    const steps = [
      [pod, { ca: both }],
      [from, { ca: both }],
      [pod, { ...(await next.svid('shop/inventory')), ca: both }],
      [from, { ...(await next.svid('shop/checkout')), ca: both }],
      [pod, { ca: next.root.cert }],
      [from, { ca: next.root.cert }],
    ];
    for (const [which, pems] of steps) {
      await rotate(which, pems);
      await load.more();
    }
    await expect(sendAs(checkout, pod.address)).rejects.toThrow();
  }, 60_000);

  test('nor does the expiry of certificates that were renewed in time', async () => {
    const [first, second] = await Promise.all(
      ['inventory', 'checkout'].map((name) => shop.svid(`shop/${name}`, { lastsMs: 8000 })),
    );
    const pod = await callee(first, {}, { app: await quickApp() });
    const from = await caller(second, pod, { protocol });
    const load = underLoad(from.proxy);
    await load.more();
    await Promise.all([rotate(pod, inventory), rotate(from, checkout)]);
    await eventually(() => expect(Date.now()).toBeGreaterThan(expiryOf(second)));
    await load.more();
  }, 60_000);
});

test('a request that is under way outlasts a rotation', async () => {
  const { open: finish, opened } = gate();
  const app = await recordingServer('', (_request, response) =>
    opened.then(() => response.end('late')),
  );
  const pod = await callee(inventory, {}, { app });
  const from = await caller(checkout, pod);
  const answer = send(from.proxy);
  await eventually(() => expect(app.requests).toHaveLength(1));
  await rotate(pod, await shop.svid('shop/inventory'));
  await rotate(from, await shop.svid('shop/checkout'));
  finish();
  expect((await answer).body).toBe('late');
});

test.each(['client', 'server'])("a stream ends with the %s's certificate", async (side) => {
  const app = await httpServer((_request, response) => response.write('and so on'));
  const short = await shop.svid('shop/any', { lastsMs: 5000 });
  const pod = await callee(side === 'server' ? short : inventory, {}, { app });
  await closeOf(await open(side === 'client' ? short : checkout, pod.address));
  await eventually(() => expect(app.sockets.size).toBe(0));
});

test("a caller ends its stream with the server's certificate, whatever the server does", async () => {
  const short = await shop.svid('shop/any', { lastsMs: 5000 });
  const server = await serve(
    createServer(short, (_request, response) => response.write('and so on')),
  );
  const { request, answer } = begin((await caller(checkout, server)).proxy);
  request.end();
  await expect(once((await answer).resume(), 'end')).rejects.toThrow('aborted');
});

test('a connection ends once its root has left the bundle', async () => {
  const next = await trustDomain();
  const own = await next.svid('shop/inventory');
  const pod = await callee({ ...own, ca: shop.root.cert + own.ca });
  const [old, young] = [await open(checkout, pod.address), await open(own, pod.address)];
  await Promise.all([closeOf(old), rotate(pod, { ca: own.ca })]);
  young.write(GET);
  expect(String((await once(young, 'data'))[0])).toContain(' 200 ');
});

test.each([
  ['half a certificate', ({ cert }) => ({ cert: cert.slice(0, 200) }), 'tls.crt is empty or half'],
  ['half a key', ({ key }) => ({ key: key.slice(0, 100) }), 'tls.key is empty or half-written'],
  ['half a second root', ({ ca }) => ({ ca: ca + ca.slice(0, 200) }), 'ca.crt is empty or half'],
  ['an empty bundle', () => ({ ca: '' }), 'ca.crt is empty or half-written'],
  ["another's key", () => ({ key: checkout.key }), 'tls.key is not the key of'],
  ['an expired one', () => shop.svid('shop/a', { lastsMs: -1000 }), 'tls.crt expired at 20'],
  ['one with no name', () => shop.svid('shop/a', { uris: [] }), 'has 0 URI names'],
])('%s is named, and the last identity stays in use', async (_name, spoil, problem) => {
  const pod = await callee(inventory);
  const spoiled = await spoil(inventory);
  pod.write(spoiled);
  await eventually(async () => expect((await identityOf(pod)).problem).toContain(problem));
  expect((await sendAs(checkout, pod.address)).status).toBe(200);
  expect((await send(pod.probes, '/readyz')).status).toBe(200);
  expect(await pod.metrics()).toContain('plimsoll_identity_valid 0\n');

  const fresh = await callee({ ...inventory, ...spoiled });
  const { status, body } = await send(fresh.probes, '/readyz');
  expect([status, body]).toEqual([503, expect.stringContaining(problem)]);
});

test('a new pod is not ready, and blames no backend, until its files come', async () => {
  const pod = await callee(inventory);
  const from = await caller({}, pod);
  expect((await send(from.probes, '/readyz')).body).toMatch(/no identity: cannot read .*tls.crt/);
  for (let i = 0; i < 10; i++) expect((await send(from.proxy)).body).toContain('has no identity');
  expect(await from.backends()).toMatchObject([{ failures: 0 }]);

  await rotate(from, checkout);
  expect((await send(from.probes, '/readyz')).status).toBe(200);
  rmSync(from.files.key);
  await eventually(async () => expect((await identityOf(from)).problem).toContain('ENOENT'));
  expect((await send(from.proxy)).status).toBe(200);
});

test('after an expiry, a pod is unready only if it can serve nobody', async () => {
  const short = await shop.svid('shop/inventory', { lastsMs: 4000 });
  const [closed, lenient] = [await callee(short), await callee(short, { mtls: 'optional' })];
  for (const pod of [closed, lenient])
    await eventually(async () => expect((await identityOf(pod)).problem).toContain('expired at'));
  expect((await send(closed.probes, '/readyz')).status).toBe(503);
  expect((await send(lenient.probes, '/readyz')).status).toBe(200);
  expect((await send(lenient.address)).status).toBe(200);
});

test('reloads take a pair from plain text to required and back, and lose no request', async () => {
  const app = await httpServer((request, response) =>
    request.resume().on('end', () => response.end()),
  );
  const [own, theirs] = [mounted(inventory).files, mounted(checkout).files];
  const calleeWith = (mtls) => ({
    identity: mtls && own,
    inbound: [{ ...FREE, app: app.address, mtls }],
  });
  const pod = await startSidecar(calleeWith());
  const callerWith = (mtls) => ({
    identity: mtls && theirs,
    upstreams: { orders: { servers: pod.inbound, mtls } },
  });
  const from = await startSidecar(callerWith());
  const load = underLoad(from.proxy);
  const step = async (which, settings) => {
    expect(await which.reload(settings)).toMatchObject({ error: null, needsRestart: [] });
    await load.more();
  };
  const plain = async () =>
    Number(/\nplimsoll_plain_connections (\d+)/.exec(await pod.metrics())[1]);

  await step(pod, calleeWith('optional'));
  expect(await plain()).toBeGreaterThan(0);
  expect(await pod.metrics()).toContain('caller="none"');
  await step(from, callerWith(true));
  await eventually(async () => expect(await plain()).toBe(0));
  await step(pod, calleeWith('required'));
  await step(pod, calleeWith('optional'));
  await step(from, callerWith());
  await step(pod, calleeWith());
}, 60_000);

test('a reload to required ends the plain connections that are open', async () => {
  const pod = await callee(inventory, { mtls: 'optional' });
  const client = await rawClient(pod.address, GET);
  await client.receives(/ 200 /);
  await pod.change({ mtls: 'required' });
  await client.closed;
  expect((await send(pod.address)).status).toBe(403);
});

test('a reload that names files which are not there is refused', async () => {
  const app = await recordingServer();
  const from = await proxyTo(app);
  const upstreams = { orders: { servers: [app.address], mtls: true } };
  const { error } = await from.reload({ identity: mounted().files, upstreams });
  expect(error).toMatch(/cannot read .*tls.crt/);
  expect((await send(from.proxy)).status).toBe(200);
});

test('validate warns only of an identity that cannot be used', async () => {
  const validate = (pems) => {
    const file = tempFile('a.json', JSON.stringify({ identity: mounted(pems).files }));
    return plimsoll(['validate', '--strict', '--config', file]).exited;
  };
  expect(await validate(checkout)).toMatchObject({ code: 0, stderr: '' });
  expect((await validate({})).stderr).toContain('for want of an identity: cannot read');
});

describe('doctor', () => {
  const doctor = (settings) =>
    plimsoll(['doctor', '-c', tempFile('a.json', JSON.stringify({ admin: FREE, ...settings }))])
      .exited;
  const calling = (pod, pems, mtls) => ({
    identity: pems && mounted(pems).files,
    upstreams: { inventory: { servers: [pod.address], mtls, load: false } },
  });

  test('names the identity, and finds what is wrong on either side', async () => {
    const pod = await callee(inventory);
    const sound = await doctor(calling(pod, checkout, true));
    expect(sound.stdout).toContain(`ok    the identity ${idOf('shop/checkout')} expires at`);
    expect(sound.stdout).toContain('0 failures, 0 warnings');

    const stranger = { ...(await (await trustDomain()).svid('shop/a')), ca: shop.root.cert };
    for (const [settings, finding] of [
      [calling(pod), /FAIL.*takes only mutual TLS/],
      [calling(pod, checkout, { peers: 'shop/orders' }), /FAIL.*is not among mtls.peers/],
      [calling(pod, stranger, true), /FAIL +no authority in.*FAIL.*refused this pod's/s],
      [calling(pod, {}, true), /FAIL +identity: cannot read/],
      [calling(pod, await shop.svid('shop/a', { lastsMs: 3_600_000 }), true), /warn +the identity/],
    ])
      expect((await doctor(settings)).stdout).toMatch(finding);
  }, 60_000);

  test('sees that the app listens on loopback alone', async () => {
    const app = await recordingServer();
    const inbound = [{ ...FREE, app: app.address, mtls: 'required' }];
    const { stdout } = await doctor({ identity: mounted(inventory).files, inbound });
    expect(stdout).toContain(`the app's port ${app.port} is on loopback only`);
  });
});
