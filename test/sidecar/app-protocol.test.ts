import { endpointSlice, startApiServer } from '../support/api-server.js';
import { send } from '../support/clients.js';
import { http2Server, recordingServer } from '../support/servers.js';
import { startSidecar } from '../support/sidecar.js';
import { eventually } from '../support/wait.js';

/** A Service whose one pod speaks one version of HTTP, and answers with that. */
async function service(upstream = {}) {
  const api = await startApiServer();
  const paths = [];
  const pods = {
    http1: await recordingServer('http1'),
    http2: await http2Server((stream, headers) => {
      paths.push(headers[':path']);
      stream.respond({ ':status': 200 });
      stream.end('http2');
    }),
  };
  const publish = (speaks, appProtocol) =>
    api.apply(
      endpointSlice({
        service: 'orders',
        ports: speaks
          ? [
              { name: 'http', port: pods[speaks].port, appProtocol },
              { name: 'rpc', port: 1, appProtocol: 'grpc' },
            ]
          : [],
        endpoints: speaks ? [{ address: '127.0.0.1' }] : [],
      }),
    );
  const settings = { upstreams: { orders: { service: 'orders', ...upstream } } };
  const start = () => startSidecar(settings, { env: { KUBECONFIG: api.kubeconfig } });
  return { publish, start, paths };
}

test.each([
  ['kubernetes.io/h2c', 'http2'],
  ['grpc', 'http2'],
  ['GRPC', 'http2'],
  ['grpc-web', 'http1'],
  ['kubernetes.io/ws', 'http1'],
  [undefined, 'http1'],
])(
  'the pods of a port with the appProtocol %s are spoken to in %s',
  async (appProtocol, speaks) => {
    const { publish, start } = await service();
    publish(speaks, appProtocol);
    expect((await send((await start()).proxy)).body).toBe(speaks);
  },
);

test('so they are by polls and checks, from the first', async () => {
  const { publish, start, paths } = await service({ check: { path: '/healthz', timeout: '30s' } });
  publish('http2', 'grpc');
  const { backends } = await start();
  await eventually(() =>
    expect(paths).toEqual(expect.arrayContaining(['/healthz', '/load_average/'])),
  );
  await eventually(async () => expect(await backends()).toMatchObject([{ state: 'healthy' }]));
});

test("the upstream's own protocol wins", async () => {
  const { publish, start } = await service({ protocol: 'http1' });
  publish('http1', 'grpc');
  expect((await send((await start()).proxy)).body).toBe('http1');
});

test('a change is followed, and the fallback stays on HTTP/1.1', async () => {
  const { publish, start } = await service({
    fallback: (await recordingServer('fallback')).address,
  });
  publish(undefined, undefined);
  const { proxy } = await start();
  for (const [speaks, appProtocol] of [['http2', 'grpc'], [], ['http1', 'http']]) {
    publish(speaks, appProtocol);
    await eventually(async () => expect((await send(proxy)).body).toBe(speaks ?? 'fallback'));
  }
});
