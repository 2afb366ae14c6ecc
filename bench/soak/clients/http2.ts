import type { Ending } from '../evidence.js';
import { uploadOf } from '../orders.js';
import { trialOf } from '../trials.js';
import { cancel, type Channel } from './channel.js';
import { broken, refused, type Client } from './client.js';

/** Plain HTTP requests. */
export function http2Client(channel: Channel): Client {
  return {
    send(order, { onHead, onData, onTrailers, onEnd }) {
      const { method = order.kind } = trialOf(order);
      const body = order.kind === 'GET' ? undefined : uploadOf(order);
      const length = body && !order.chunked && { 'content-length': body.length };
      const stream = channel.open(order, { ':method': method, ...length }, body);
      let ending: Ending = { as: 'broken', error: 'no answer' };
      stream.on('response', (headers) => {
        const status = headers[':status'] ?? 0;
        ending = onHead({ status, headers }) ? { as: 'whole' } : refused(headers, status);
      });
      stream.on('data', (chunk: Buffer) => ending.as === 'whole' && onData(chunk));
      stream.on('trailers', onTrailers);
      stream.on('error', (error: Error) => onEnd(broken(error)));
      // Node gives no error for a reset with CANCEL.
      const settle = (): void => {
        const { rstCode } = stream;
        onEnd(rstCode ? { as: 'broken', error: `reset with code ${rstCode}` } : ending);
      };
      stream.on('end', settle).on('close', settle);
      return () => cancel(stream);
    },
    close: () => channel.close(),
  };
}
