// The standard gRPC health service. Usage: grpc-health.js ADDRESS
import { Server, ServerCredentials, status } from '@grpc/grpc-js';

const SERVING = 1;
const NOT_SERVING = 2;
const STATUSES = new Map([
  ['', SERVING],
  ['shop.Orders', SERVING],
  ['shop.Refunds', NOT_SERVING],
]);

// Each message has one short field, so a tag and one more byte are all of its framing.
const check = {
  path: '/grpc.health.v1.Health/Check',
  requestStream: false,
  responseStream: false,
  requestDeserialize: (bytes) => ({ service: bytes.subarray(2).toString() }),
  responseSerialize: (serving) => Buffer.from([0x08, serving]),
};

function answer({ request: { service } }, reply) {
  if (STATUSES.has(service)) reply(null, STATUSES.get(service));
  else reply({ code: status.NOT_FOUND });
}

const server = new Server();
server.addService({ check }, { check: answer });
server.bindAsync(process.argv[2], ServerCredentials.createInsecure(), (error) => {
  if (error) throw error;
  console.log('listening');
});
