import { Agent, get } from 'node:http';
import { HOST } from '../../support/ports.js';
import type { Client } from './client.js';

export function httpClient(): Client {
  const agent = new Agent({ keepAlive: true });
  return {
    send(port, workMs, done) {
      const headers = { 'x-work-ms': workMs.toFixed(3) };
      const request = get({ agent, host: HOST, port, path: '/work', headers }, (response) => {
        response.on('end', () => done(response.statusCode === 200));
        response.on('error', () => done(false)).resume();
      }).on('error', () => done(false));
      return () => request.destroy();
    },
    close: () => agent.destroy(),
  };
}
