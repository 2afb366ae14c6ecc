import type { IncomingHttpHeaders } from 'node:http2';
import { frame, unframer } from '../grpc-frames.js';
import { uploadOf } from '../orders.js';
import { cancel, type Channel } from './channel.js';
import { broken, refused, type Client } from './client.js';

const CALL = {
  ':method': 'POST',
  'content-type': 'application/grpc',
  te: 'trailers',
};

/** Server-streaming calls. */
export function grpcClient(channel: Channel): Client {
  return {
    send(order, { onHead, onData, onTrailers, onEnd }) {
      const stream = channel.open(order, CALL, frame(uploadOf(order)));
      const unframe = unframer();
      let trailers: IncomingHttpHeaders = {};
      stream.on('response', (headers) => {
        const status = headers['grpc-status'];
        if (status === '0') trailers = headers;
        else if (status !== undefined) return onEnd(refused(headers, status));
        if (!onHead({ status: headers[':status'] ?? 0, headers }))
          onEnd(refused(headers, headers[':status']));
      });
      stream.on('data', (chunk: Buffer) => onData(unframe(chunk)));
      stream.on('trailers', (fields: IncomingHttpHeaders) => onTrailers((trailers = fields)));
      stream.on('error', (error: Error) => onEnd(broken(error)));
      stream.on('close', () => {
        const status = trailers['grpc-status'];
        onEnd(status === '0' ? { as: 'whole' } : { as: 'broken', error: `gRPC status ${status}` });
      });
      return () => cancel(stream);
    },
    close: () => channel.close(),
  };
}
