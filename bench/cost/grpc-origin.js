// Answers each gRPC call with one message of 1 KiB, and each load poll with a number.
import { createServer } from 'node:http2';

const MESSAGE = Buffer.alloc(5 + 1024);
MESSAGE.writeUInt32BE(1024, 1);

const server = createServer().on('stream', (stream, headers) => {
  stream.on('error', () => undefined);
  if (headers[':method'] === 'GET') return stream.end('1');
  stream.resume().on('end', () => {
    if (stream.destroyed) return;
    stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' })).end(MESSAGE);
  });
});
server.listen(Number(process.argv[2]), '127.0.0.1');
