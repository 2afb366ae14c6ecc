import { startGrpcHealth } from './support/grpc-health.js';
import { failing, passing, runChecks } from './support/readiness.js';

test('a gRPC check passes only for a service that the server says is serving', async () => {
  const server = await startGrpcHealth();
  const { ask } = await runChecks({
    orders: server.check('shop.Orders'),
    refunds: server.check('shop.Refunds'),
    unknown: server.check('shop.Unknown'),
  });

  expect(await ask('orders')).toEqual(passing('shop.Orders is SERVING'));
  expect(await ask('refunds')).toEqual(failing('shop.Refunds is NOT_SERVING'));
  expect(await ask('unknown')).toEqual(failing('does not know that service'));
});
