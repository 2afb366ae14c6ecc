import { once } from 'node:events';
import { createServer } from 'node:net';
import { connect } from 'node:tls';
import { issue } from '../../bench/support/svid.js';
import { parseConfig } from '../../src/config/load.js';
import { createDispatcher } from '../../src/index.js';
import { onCleanup } from '../support/cleanup.js';
import { hostAndPort, http2Client, rawClient, send, send2 } from '../support/clients.js';
import { GRPC } from '../support/filters.js';
import { grpcServer, MESSAGE } from '../support/grpc.js';
import { idOf, mounted, sendAs, serveAs, trustDomain, WRONG } from '../support/identities.js';
import { serve } from '../support/servers.js';
import { FREE, startSidecar } from '../support/sidecar.js';
import { eventually } from '../support/wait.js';
import { callee, caller, rejectionsOf } from './support.js';

const ONLY_CHECKOUT = { routes: [{ access: { callers: 'shop/checkout' } }] };
const CLIENT_CERT = `By=${idOf('shop/inventory')};URI=${idOf('shop/checkout')}`;

let shop, inventory, checkout;
beforeAll(async () => {
  shop = await trustDomain();
  [inventory, checkout] = [await shop.svid('shop/inventory'), await shop.svid('shop/checkout')];
});

describe.each(Object.keys(WRONG))('a certificate with %s', (fault) => {
  test('gets a caller nowhere', async () => {
    const pod = await callee(inventory, ONLY_CHECKOUT);
    const wrong = await WRONG[fault](shop, 'shop/checkout');

    const outcome = await sendAs(wrong, pod.address).catch(() => ({ status: 'closed' }));

    expect(outcome.status).toBe(/^a name (that|below)/.test(fault) ? 403 : 'closed');
    expect(rejectionsOf(pod)).toHaveLength(outcome.status === 403 ? 0 : 1);
    expect(pod.app.requests).toEqual([]);
    expect((await sendAs(checkout, pod.address)).status).toBe(200);
  });

  test('gets a server no request, which goes to the next one', async () => {
    const impostor = await serveAs(await WRONG[fault](shop, 'shop/inventory'));
    const mtls = { peers: 'shop/inventory' };
    const alone = await caller(checkout, impostor, { mtls });
    const answer = await send(alone.proxy);
    expect(answer.headers['proxy-status']).toBe('plimsoll; error=tls_certificate_error');

    const both = await caller(checkout, [impostor, await serveAs(inventory)], { mtls });
    for (let i = 0; i < 4; i++)
      expect((await send(both.proxy, '/', { method: 'POST' })).status).toBe(200);
    expect(impostor.paths).toEqual([]);
  });
});

test('each side says why it has refused the other', async () => {
  const pod = await callee(inventory);
  const picky = await caller(checkout, pod, { mtls: { peers: 'shop/orders' } });
  expect((await send(picky.proxy)).body).toContain(
    `its identity ${idOf('shop/inventory')} is not among mtls.peers`,
  );

  const other = await callee(inventory);
  const stranger = { ...(await (await trustDomain()).svid('shop/checkout')), ca: shop.root.cert };
  const { body } = await send((await caller(stranger, other)).proxy);
  expect(body).toContain("if it has refused this pod's certificate, its log says why");
  expect(rejectionsOf(other)).toEqual([expect.stringMatching(/ca.crt: unable to (get|verify)/)]);
});

test('a chain may have an intermediate', async () => {
  const issuer = await issue({ isAuthority: true, issuer: shop.root });
  const below = async (name) => {
    const pems = await shop.svid(name, { issuer });
    return { ...pems, cert: pems.cert + issuer.cert };
  };
  const pod = await callee(await below('shop/inventory'), ONLY_CHECKOUT);
  expect((await send((await caller(await below('shop/checkout'), pod)).proxy)).status).toBe(200);
});

test('a required port tells a plain caller so, and takes no TLS client without a certificate', async () => {
  const pod = await callee(inventory);
  const { status, body } = await send(pod.address);
  expect([status, body]).toEqual([403, expect.stringContaining('takes only mutual TLS')]);
  await expect(sendAs({}, pod.address)).rejects.toThrow();
  expect(pod.app.requests).toEqual([]);
  expect(await pod.metrics()).toContain('plimsoll_mtls_rejections_total 2\n');
});

test.each(['TLSv1.2', 'TLSv1.3'])('no session of %s is resumed', async (maxVersion) => {
  const { address } = await callee(inventory);
  const visit = async (session) => {
    const own = { ...checkout, rejectUnauthorized: false, maxVersion, session };
    const socket = connect({ ...hostAndPort(address), ...own });
    socket.on('session', (next) => (session = next));
    socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await once(socket, 'data');
    const result = { session: session ?? socket.getSession(), isReused: socket.isSessionReused() };
    socket.destroy();
    return result;
  };
  expect((await visit((await visit()).session)).isReused).toBe(false);
});

test('requests, polls and checks all prove who they are, on connections that are kept', async () => {
  const pod = await callee(inventory, ONLY_CHECKOUT);
  const from = await caller(checkout, pod, { load: { timeout: '10s' }, check: { path: '/up' } });
  for (let i = 0; i < 20; i++) await send(from.proxy);

  await eventually(async () =>
    expect(await from.backends()).toMatchObject([{ state: 'healthy', load: expect.any(Number) }]),
  );
  const told = pod.app.requests.map(({ headers }) => headers['x-forwarded-client-cert']);
  expect(new Set(told)).toEqual(new Set([CLIENT_CERT]));
  expect(pod.app.requests.map(({ url }) => url)).toContain('/up');
  expect(Number(/client_connections (\d+)/.exec(await pod.metrics())[1])).toBeLessThan(5);
});

test('a gRPC call is served or refused in its own words', async () => {
  const pod = await callee(inventory, ONLY_CHECKOUT, { app: await grpcServer('0') });
  const callAs = async (pems) => send2(http2Client((await caller(pems, pod)).proxy), GRPC, MESSAGE);
  expect((await callAs(checkout)).trailers['grpc-status']).toBe('0');
  const { headers } = await callAs(await shop.svid('shop/frontend'));
  expect(headers['grpc-status']).toBe('7');
  expect(decodeURIComponent(headers['grpc-message'])).toContain(idOf('shop/frontend'));
});

test('a tunnel by CONNECT is within mutual TLS too', async () => {
  const pod = await callee(inventory);
  const { proxy } = await caller(checkout, pod);
  const client = await rawClient(proxy, 'CONNECT orders:80 HTTP/1.1\r\nHost: orders\r\n\r\n');
  await client.receives(/ 200 /);
  const inner = http2Client('orders', {
    createConnection: () => client.socket.removeAllListeners('data'),
  });
  expect((await send2(inner)).status).toBe(200);
  expect(pod.app.requests[0].headers['x-forwarded-client-cert']).toBe(CLIENT_CERT);
});

test('the dispatcher has an identity too', async () => {
  const pod = await callee(inventory, ONLY_CHECKOUT);
  const upstreams = { inventory: { servers: [pod.address], mtls: { peers: ['shop/inventory'] } } };
  expect(() => createDispatcher({ upstreams })).toThrow('needs identity');
  const dispatcher = createDispatcher({ identity: mounted(checkout).files, upstreams });
  onCleanup(() => dispatcher.close());
  expect((await fetch('https://inventory/', { dispatcher })).status).toBe(200);
  expect(pod.app.requests[0].headers['x-forwarded-client-cert']).toBe(CLIENT_CERT);
});

describe('TCP', () => {
  async function greeter(mtls, access) {
    const app = await serve(createServer((socket) => socket.end('hello')));
    const routes = [{ upstream: 'app', access }];
    const pod = await startSidecar({
      identity: mounted(inventory).files,
      listeners: [{ ...FREE, protocol: 'tcp', mtls, routes }],
      upstreams: { app: { servers: [app.address] } },
    });
    const hear = async (address) => {
      const client = await rawClient(address).catch(() => undefined);
      const heard = (await client?.closed) ?? '';
      client?.socket.destroy();
      return heard;
    };
    const hearAs = async (pems) => {
      const listeners = [{ ...FREE, protocol: 'tcp' }];
      return hear((await caller(pems, pod.proxy, {}, { listeners })).proxy);
    };
    return { ...pod, hearAs, hearPlain: () => hear(pod.proxy) };
  }

  test('passes only the callers that its route names', async () => {
    const pod = await greeter('required', { callers: 'shop/checkout' });
    expect(await pod.hearAs(checkout)).toBe('hello');
    expect(await pod.hearAs(await shop.svid('shop/frontend'))).toBe('');
    expect(await pod.metrics()).toContain(`caller="${idOf('shop/frontend')}",access="refused"} 1`);
  });

  test('takes a silent client for a plain one, so that the server may speak first', async () => {
    const pod = await greeter('optional', { callers: 'shop/checkout', dryRun: true });
    expect(await pod.hearPlain()).toBe('hello');
    const counted = async () => (await pod.metrics()).match(/caller=.*/g);
    await eventually(async () =>
      expect(await counted()).toEqual(['caller="none",access="would-refuse"} 1']),
    );
    expect(await pod.hearAs(checkout)).toBe('hello');
  });
});

describe('the configuration', () => {
  const identity = { cert: 'a', key: 'b', ca: 'c' };
  const entry = { listen: ':7143', app: '127.0.0.1:8080' };
  const guarded = (callers) => [{ ...entry, mtls: 'required', routes: [{ access: { callers } }] }];

  test.each([
    [{ upstreams: { a: { service: 'a', mtls: true } } }, 'upstreams.a.mtls: needs identity'],
    [{ inbound: [{ ...entry, mtls: 'optional' }] }, 'inbound[0].mtls: needs identity'],
    [{ identity, inbound: [{ ...entry, ...ONLY_CHECKOUT }] }, 'callers: needs mtls on this port'],
    [{ identity, inbound: [{ ...entry, mtls: null }] }, 'mtls: is empty'],
    [{ identity, upstreams: { a: { service: 'a', mtls: true, tls: true } } }, 'cannot go with tls'],
    [{ identity, inbound: guarded(null) }, 'callers: is empty'],
    [{ identity, inbound: guarded([]) }, 'callers: must not be empty'],
    ...['checkout', 'shop/check*', '*/checkout', 'spiffe://a', 'spiffe://a/../b'].map((name) => [
      { identity, inbound: guarded(name) },
      'expected an identity such as',
    ]),
  ])('%j is refused', (settings, problem) => {
    expect(() => parseConfig(settings)).toThrow(problem);
  });
});
