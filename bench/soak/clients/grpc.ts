import { connect, constants, type IncomingHttpHeaders } from 'node:http2';
import { HOST } from '../../support/ports.js';
import { frame, unframe } from '../grpc-frames.js';
import { headersOf, pathOf, uploadOf } from '../orders.js';
import { broken, refused, type Client, type Door } from './client.js';

const CALL = {
  ':method': 'POST',
  'content-type': 'application/grpc',
  te: 'trailers',
};

/** Server-streaming calls on one channel. */
export function grpcClient({ port, ca }: Door): Client {
  const url = `${ca ? 'https' : 'http'}://${HOST}:${port}`;
  // Each stream reports the channel's failure as its own.
  const open = () => connect(url, { ca }).on('error', () => undefined);
  let channel: ReturnType<typeof open> | undefined;
  return {
    send(order, { onData, onEnd }) {
      if (!channel || channel.closed || channel.destroyed) channel = open();
      const stream = channel.request({ ...CALL, ':path': pathOf(order), ...headersOf(order) });
      let [bytes, told] = [Buffer.alloc(0), 0];
      let trailers: IncomingHttpHeaders = {};
      stream.on('response', (headers) => {
        const status = headers['grpc-status'];
        if (status === '0') trailers = headers;
        else if (status !== undefined) onEnd(refused(headers, status));
      });
      stream.on('data', (chunk: Buffer) => {
        bytes = Buffer.concat([bytes, chunk]);
        const body = unframe(bytes);
        onData(body.subarray(told));
        told = body.length;
      });
      stream.on('trailers', (fields: IncomingHttpHeaders) => (trailers = fields));
      stream.on('error', (error: Error) => onEnd(broken(error)));
      stream.on('close', () => {
        const status = trailers['grpc-status'];
        onEnd(status === '0' ? { as: 'whole' } : { as: 'broken', error: `gRPC status ${status}` });
      });
      stream.end(frame(uploadOf(order)));
      return () => stream.close(constants.NGHTTP2_CANCEL);
    },
    close: () => channel?.destroy(),
  };
}
