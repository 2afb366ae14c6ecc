// The app of a rendered pod. It echoes each request, or passes it to ORDERS_URL if it has that.
// PUT /health/STATUS sets what /healthz returns, and /hold is never answered.
import { createServer, request as send } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const WORK_MS = 50;
/** Between closing its port and exiting, as an app that has things to flush. */
const CLEAN_UP_MS = 500;

const { HOSTNAME, ORDERS_URL } = process.env;
let health = 200;

async function echo(request, response) {
  const body = await text(request);
  await sleep(WORK_MS);
  response.setHeader('pod', HOSTNAME).end(request.url + body);
}

function forward(request, response) {
  const { method, url, headers } = request;
  const call = send(ORDERS_URL + url, { method, headers }, (answer) =>
    answer.pipe(response.writeHead(answer.statusCode, { pod: answer.headers.pod ?? '' })),
  );
  request.pipe(call).on('error', () => response.destroy());
}

const server = createServer({ keepAliveTimeout: 0 }, (request, response) => {
  const [, route, argument] = request.url.split('/');
  if (route === 'hold') return;
  if (route === 'health') health = Number(argument);
  if (route.startsWith('health')) return response.writeHead(health).end();
  return (ORDERS_URL ? forward : echo)(request, response);
}).listen(8080);

process.on('SIGTERM', () => server.close(() => setTimeout(() => process.exit(), CLEAN_UP_MS)));
