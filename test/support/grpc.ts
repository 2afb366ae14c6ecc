import { http2Server } from './servers.js';

/** One message with nothing in it. */
export const MESSAGE = Buffer.alloc(5);

/** Answers with one message, and this status in the trailers. */
export function endCall(stream, status) {
  stream.respond({ ':status': 200, 'content-type': 'application/grpc' }, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': status }));
  stream.resume().end(MESSAGE);
}

/** Speaks only HTTP/2, and ends every call with this status. */
export const grpcServer = (status = '0') => http2Server((stream) => endCall(stream, status));

export const statusOf = ({ headers, trailers }) => (trailers ?? headers)['grpc-status'];
