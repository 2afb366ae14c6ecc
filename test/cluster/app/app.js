// The app of the cluster tests. It answers with its pod's name, and makes load when asked to.
import { Agent, createServer, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const CLIENTS = 2;
const PAUSE_MS = 50;
const LONGEST_LOAD_MS = 600_000;

const broken = new Set(['/broken']);
const loads = new Map();

/** A POST, which nothing may send twice. */
function post(url, agent) {
  return new Promise((resolve, reject) => {
    request(url, { method: 'POST', agent, signal: AbortSignal.timeout(20_000) }, (answer) => {
      const { statusCode, headers } = answer;
      const refusal = new Error(`${statusCode} ${headers['proxy-status']}`);
      text(answer).then((pod) => (statusCode === 200 ? resolve(pod) : reject(refusal)), reject);
    })
      .on('error', reject)
      .end('order');
  });
}

/** Clients that keep their connections alive, and never retry. */
function startLoad(url) {
  const load = { served: {}, failed: {}, untilMs: Date.now() + LONGEST_LOAD_MS };
  const agent = new Agent({ keepAlive: true });
  const count = (counts, key) => (counts[key] = (counts[key] ?? 0) + 1);
  const client = async () => {
    while (Date.now() < load.untilMs) {
      await post(url, agent).then(
        (pod) => count(load.served, pod),
        ({ message }) => count(load.failed, message),
      );
      await sleep(PAUSE_MS);
    }
  };
  for (let i = 0; i < CLIENTS; i++) void client();
  return loads.set(url, load).get(url);
}

/** A target is a URL, or a variable that holds one. */
const urlOf = (target) => process.env[target] ?? target;

const COMMANDS = {
  '/break': (path) => broken.add(path).size,
  '/mend': (path) => broken.delete(path),
  '/call': (target) => post(urlOf(target), false).catch(({ message }) => message),
  '/load': (target) => loads.get(urlOf(target)) ?? startLoad(urlOf(target)),
  '/hold': (ms) => sleep(Number(ms), ms),
};

const server = createServer({ keepAliveTimeout: 60_000 }, async (message, response) => {
  const { pathname, searchParams } = new URL(message.url, 'http://app');
  await text(message);
  const command = COMMANDS[pathname];
  response.statusCode = broken.has(pathname) ? 500 : 200;
  response.end(
    command ? JSON.stringify(await command(searchParams.get('with'))) : process.env.HOSTNAME,
  );
}).listen(8080);

process.on('SIGTERM', () => server.close(() => process.exit(0)));
