import { Agent, request } from 'node:http';
import { HOST } from '../../support/ports.js';
import { ORDER_FIELD, uploadOf } from '../orders.js';
import { broken, refused, type Client } from './client.js';

export function httpClient(port: number): Client {
  const agent = new Agent({ keepAlive: true });
  return {
    send(order, { onData, onEnd }) {
      const headers = { [ORDER_FIELD]: JSON.stringify(order) };
      const call = request({ agent, host: HOST, port, method: order.kind, headers }, (response) => {
        response.on('error', (error) => onEnd(broken(error)));
        if (response.statusCode === 200)
          response.on('data', onData).on('end', () => onEnd({ as: 'whole' }));
        else
          response.resume().on('end', () => onEnd(refused(response.headers, response.statusCode)));
      });
      call.on('error', (error) => onEnd(broken(error)));
      if (order.kind === 'GET') call.end();
      else if (order.chunked) call.write(uploadOf(order), () => call.end());
      else call.end(uploadOf(order));
      return () => call.destroy();
    },
    close: () => agent.destroy(),
  };
}
