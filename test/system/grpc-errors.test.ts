import { once } from 'node:events';
import { status } from '@grpc/grpc-js';
import { runSidecar } from '../support/command.js';
import { deadAddress } from '../support/servers.js';
import { channelTo, openChannel, startGrpcServer } from './support/grpc.js';

// grpc-js also makes up a status for a plain HTTP error, but with details of its own.
const fromPlimsoll = (code, details) => ({ code, details: expect.stringMatching(details) });

describe("Plimsoll's own errors reach grpc-js", () => {
  it('as UNAVAILABLE when no backend listens', async () => {
    const { unary } = await channelTo(await deadAddress());

    await expect(unary('hi')).rejects.toMatchObject(fromPlimsoll(status.UNAVAILABLE, /orders/));
  });

  it('as UNIMPLEMENTED when the call names no upstream', async () => {
    const upstream = { servers: [await deadAddress()], protocol: 'http2', load: false };
    const sidecar = await runSidecar({ upstreams: { orders: upstream, billing: upstream } });
    const { unary } = openChannel(sidecar);

    await expect(unary('hi')).rejects.toMatchObject(fromPlimsoll(status.UNIMPLEMENTED, /upstream/));
  });

  it('as DEADLINE_EXCEEDED when the backend is too slow', async () => {
    const backend = await startGrpcServer({ unary: () => undefined });
    const { unary } = await channelTo(backend, { timeouts: { headers: '100ms' } });

    await expect(unary('hi')).rejects.toMatchObject(
      fromPlimsoll(status.DEADLINE_EXCEEDED, /no answer within 100ms/),
    );
  });

  it('as UNAVAILABLE when the backend goes in mid-stream', async () => {
    const backend = await startGrpcServer({ download: (call) => call.write('first') });
    const { client, sidecar } = await channelTo(backend);
    const call = client.download('hi');
    await once(call, 'data');

    backend.server.forceShutdown();

    const [error] = await once(call, 'error');
    expect(error).toMatchObject(fromPlimsoll(status.UNAVAILABLE, /orders/));
    await sidecar.settled();
  });
});
