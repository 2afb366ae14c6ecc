import { promisify } from 'node:util';
import { credentials, makeClientConstructor, Server, ServerCredentials } from '@grpc/grpc-js';
import { onCleanup } from '../../support/cleanup.js';
import { runProxy } from './proxy.js';

const SERVICE = {
  unary: method('Unary', false, false),
  upload: method('Upload', true, false),
  download: method('Download', false, true),
  chat: method('Chat', true, true),
};
const Client = makeClientConstructor(SERVICE, 'Orders');

/** Messages are plain strings. grpc-js takes an empty one for no request at all. */
function method(name, requestStream, responseStream) {
  const serialize = (text) => Buffer.from(text);
  return {
    path: `/shop.Orders/${name}`,
    requestStream,
    responseStream,
    requestSerialize: serialize,
    responseSerialize: serialize,
    requestDeserialize: String,
    responseDeserialize: String,
  };
}

export async function startGrpcServer(handlers, options = {}) {
  const server = new Server(options);
  server.addService(SERVICE, handlers);
  const bind = promisify(server.bindAsync.bind(server));
  const port = await bind('127.0.0.1:0', ServerCredentials.createInsecure());
  onCleanup(() => server.forceShutdown());
  return { server, address: `127.0.0.1:${port}` };
}

/** One channel to a sidecar. It never retries, so it hides no lost call. */
export function openChannel(sidecar, options = {}) {
  const client = new Client(`ipv4:${sidecar.proxy}`, credentials.createInsecure(), {
    'grpc.enable_retries': 0,
    'grpc.enable_http_proxy': 0,
    ...options,
  });
  onCleanup(() => client.close());
  return { client, sidecar, unary: promisify(client.unary.bind(client)) };
}

export async function channelTo(servers, upstream = {}) {
  return openChannel(await runProxy(servers, { protocol: 'http2', ...upstream }));
}
