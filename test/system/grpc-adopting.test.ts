// grpc-js on both sides of a sidecar that was told nothing of gRPC.
import { promisify } from 'node:util';
import { Client, credentials } from '@grpc/grpc-js';
import { onCleanup } from '../support/cleanup.js';
import { send } from '../support/clients.js';
import { plimsoll, runSidecar } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { eventually } from '../support/wait.js';
import { openChannel, startGrpcServer } from './support/grpc.js';

const podNamed = (name) =>
  startGrpcServer({
    unary: ({ request }, done) =>
      request === 'hi' ? done(null, name) : done({ code: Number(request) }),
  });

async function startShop() {
  const servers = [(await podNamed('a')).address, (await podNamed('b')).address];
  const orders = { servers, policy: 'round-robin', load: { timeout: '20s' } };
  const sidecar = await runSidecar({ upstreams: { orders } });
  const doctor = () => {
    const settings = { upstreams: { orders }, admin: { listen: sidecar.admin } };
    return plimsoll(['doctor', '-c', tempFile('plimsoll.json', JSON.stringify(settings))]).exited;
  };
  return { ...sidecar, doctor };
}

test("one channel's calls spread, are counted by their status, and leave no pod in trouble", async () => {
  const shop = await startShop();
  const { unary } = openChannel(shop);
  expect([await unary('hi'), await unary('hi')].sort()).toEqual(['a', 'b']);
  await expect(unary('5')).rejects.toMatchObject({ code: 5 });

  await eventually(async () => {
    const { body } = await send(shop.probes, '/metrics');
    expect(body).toContain('plimsoll_grpc_calls_total{upstream="orders",grpc_code="OK"} 2');
    expect(body).toContain('plimsoll_grpc_calls_total{upstream="orders",grpc_code="NOT_FOUND"} 1');
    expect(body).toContain('plimsoll_load_polls_total{upstream="orders",result="unanswered"} 0');
    expect(body).toContain('plimsoll_backends_troubled{upstream="orders"} 0');
  });
  const { code, stdout } = await shop.doctor();
  expect([code, stdout]).toEqual([0, expect.not.stringContaining('tunnel')]);
});

test('a client that takes the sidecar for its proxy reaches one pod, and doctor says so', async () => {
  const shop = await startShop();
  // What grpc-js makes of http_proxy.
  const client = new Client(`ipv4:${shop.proxy}`, credentials.createInsecure(), {
    'grpc.enable_http_proxy': 0,
    'grpc.http_connect_target': 'dns:orders:50051',
  });
  onCleanup(() => client.close());
  const request = promisify(client.makeUnaryRequest.bind(client));
  const call = () => request('/shop.Orders/Unary', Buffer.from, String, 'hi');
  expect(await call()).toBe(await call());
  expect((await shop.doctor()).stdout).toMatch(
    /^warn +upstream orders: a CONNECT tunnel carries gRPC/m,
  );
});
