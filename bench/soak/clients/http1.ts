import { Agent, request } from 'node:http';
import { Agent as TlsAgent } from 'node:https';
import { HOST } from '../../support/ports.js';
import { MAX_HEAD_BYTES, paddingOf, requestTrailersOf } from '../fields.js';
import { headersOf, pathOf, uploadOf } from '../orders.js';
import { trialOf } from '../trials.js';
import { broken, refused, type Client, type Door } from './client.js';

export function http1Client({ port, ca }: Door): Client {
  const agent = ca ? new TlsAgent({ keepAlive: true, ca }) : new Agent({ keepAlive: true });
  const target = {
    agent,
    protocol: ca ? 'https:' : 'http:',
    host: HOST,
    port,
    maxHeaderSize: MAX_HEAD_BYTES,
  };
  return {
    send(order, { onHead, onData, onTrailers, onEnd }) {
      const { method = order.kind } = trialOf(order);
      const call = request(
        {
          ...target,
          method,
          path: pathOf(order),
          headers: { ...headersOf(order), ...paddingOf(order) },
        },
        (response) => {
          response.on('error', (error) => onEnd(broken(error)));
          if (onHead({ status: response.statusCode ?? 0, headers: response.headers }))
            response.on('data', onData).on('end', () => {
              onTrailers(response.trailers);
              onEnd({ as: 'whole' });
            });
          else
            response
              .resume()
              .on('end', () => onEnd(refused(response.headers, response.statusCode)));
        },
      );
      call.on('error', (error) => onEnd(broken(error)));
      call.addTrailers(requestTrailersOf(order) ?? {});
      if (order.kind === 'GET') call.end();
      else if (order.chunked) call.write(uploadOf(order), () => call.end());
      else call.end(uploadOf(order));
      return () => call.destroy();
    },
    close: () => agent.destroy(),
  };
}
