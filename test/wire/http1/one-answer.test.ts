import { createServer } from 'node:net';
import { systemClock } from '../../../src/support/clock.js';
import { Memory } from '../../../src/support/memory.js';
import { Http1Server } from '../../../src/wire/http1/server/server.js';
import { rawClient } from '../../support/clients.js';
import { serve } from '../../support/servers.js';

const LIMITS = { headTimeout: 60_000, clientIdle: 60_000, halfCloseGrace: 60_000 };

test('a request gets one answer, however often its handler gives one', async () => {
  const answer = (caller) => {
    for (const status of [502, 200]) {
      caller.respond({ status, fields: [], final: true });
      caller.end([]);
      caller.inform({ status: 103, fields: [] });
    }
  };
  const memory = new Memory(systemClock);
  const http = new Http1Server({ limits: LIMITS, clock: systemClock, memory, serve: answer });
  const { address } = await serve(createServer((socket) => http.accept(socket, {})));

  const client = await rawClient(address, 'GET /1 HTTP/1.1\r\nHost: a\r\n\r\n');
  await client.receives(/502/);
  client.write('GET /2 HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n');

  expect((await client.closed).match(/(?<=HTTP\/1.1 )\d+/g)).toEqual(['502', '502']);
});
