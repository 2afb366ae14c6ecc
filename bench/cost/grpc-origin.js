// Answers each gRPC call as its second argument says for that method, and each load poll with a number.
import { createServer } from 'node:http2';

const [port, table] = process.argv.slice(2);
/** As wide as a gRPC server makes it under load, so that the backend does not pace an upload. */
const WINDOW = 4 << 20;

const methods = new Map(
  Object.entries(JSON.parse(table)).map(([name, { requestBytes, messages, bytes }]) => {
    const message = Buffer.alloc(5 + bytes);
    message.writeUInt32BE(bytes, 1);
    return [`/bench.Echo/${name}`, { requestBytes, messages, message }];
  }),
);

/** Each message waits for the one before it to be written, or Node would join them in one DATA frame. */
function send(stream, message, count) {
  const next = (error) => {
    if (error || stream.destroyed) return;
    if (--count === 0) stream.end(message);
    else stream.write(message, next);
  };
  next();
}

const server = createServer({ maxSessionMemory: 256, settings: { initialWindowSize: WINDOW } });
server.on('session', (session) => session.setLocalWindowSize(WINDOW));
server.on('stream', (stream, headers) => {
  stream.on('error', () => undefined);
  if (headers[':method'] === 'GET') return stream.end('1');
  const { requestBytes, messages, message } = methods.get(headers[':path']);
  let missing = 5 + requestBytes;
  stream.on('data', (chunk) => (missing -= chunk.length));
  stream.on('end', () => {
    if (stream.destroyed) return;
    if (missing !== 0) return stream.respond({ ':status': 400 }, { endStream: true });
    stream.respond({ 'content-type': 'application/grpc' }, { waitForTrailers: true });
    stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
    send(stream, message, messages);
  });
});
server.listen(Number(port), '127.0.0.1');
