// A Node server that computes on its event loop.
import { once } from 'node:events';
import { Agent, createServer, get, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';

const { HOST, ORCA } = process.env;
/** Enough for V8 to compile the request path, which would otherwise be paid for from the quota. */
const WARM_UP_REQUESTS = 1000;

let state = 1;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** By CPU time, so the work is the same share of a quota on any machine, and makes no progress while throttled. */
function compute(workMs: number): void {
  const endMs = cpuMs() + workMs;
  while (cpuMs() < endMs) {
    for (let round = 0; round < 20_000; round++) state = (Math.imul(state, 1103515245) + 1) >> 2;
  }
}

// Idle connections stay open, so that no contender loses a request to a race with their closing.
const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
  if (request.url !== '/work') return void response.writeHead(404, { 'content-length': 0 }).end();
  compute(Number(request.headers['x-work-ms']));
  if (ORCA) response.setHeader('endpoint-load-metrics', ORCA);
  response.end('ok\n');
});

async function warmUp(port: number): Promise<void> {
  const agent = new Agent({ keepAlive: true });
  for (let count = 0; count < WARM_UP_REQUESTS; count++) {
    const request = get({ agent, host: HOST, port, path: '/work', headers: { 'x-work-ms': 0.01 } });
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    await once(response.resume(), 'end');
  }
  agent.destroy();
}

process.stdin.resume().on('end', () => process.exit());
await once(server.listen(0, HOST), 'listening');
const { port } = server.address() as AddressInfo;
await warmUp(port);
console.log(JSON.stringify({ msg: 'started', port }));
