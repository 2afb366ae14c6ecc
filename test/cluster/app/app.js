// The app of the cluster tests. It answers with its pod's name, and makes load when asked to.
import { once } from 'node:events';
import { Agent, createServer, request } from 'node:http';
import { connect, createServer as createHttp2Server } from 'node:http2';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const CLIENTS = 2;
const PAUSE_MS = 50;
const LONGEST_LOAD_MS = 600_000;
/** 4,000 uploads, each longer than a stream's window. Over HTTP/2, no kernel buffer takes them. */
const PILE = { connections: 50, streamsEach: 80, bodyBytes: 512 * 1024 };
const EMPTY_MESSAGE = Buffer.alloc(5);

const broken = new Set(['/broken']);
const loads = new Map();
const flows = new Map();
const pile = { sessions: [], allSent: false, endings: {} };

const count = (counts, key) => (counts[key] = (counts[key] ?? 0) + 1);

/** A POST, which nothing may send twice. */
function post(url, agent, patienceMs = 20_000) {
  return new Promise((resolve, reject) => {
    request(url, { method: 'POST', agent, signal: AbortSignal.timeout(patienceMs) }, (answer) => {
      const { statusCode, headers } = answer;
      const refusal = (body) => new Error(`${statusCode} ${headers['proxy-status'] ?? body}`);
      text(answer).then(
        (body) => (statusCode === 200 ? resolve(body) : reject(refusal(body))),
        reject,
      );
    })
      .on('error', reject)
      .end('order');
  });
}

/** Clients that keep their connections alive, and never retry. */
function startLoad(url) {
  const load = { served: {}, failed: {}, untilMs: Date.now() + LONGEST_LOAD_MS };
  const agent = new Agent({ keepAlive: true });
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

/** A unary gRPC call with an empty message and no deadline. */
function callGrpc(session) {
  const headers = { ':method': 'POST', ':path': '/shop.Orders/Place', te: 'trailers' };
  const stream = session.request({ ...headers, 'content-type': 'application/grpc' });
  const answer = {};
  const note = (fields) => Object.assign(answer, fields);
  stream.on('response', note).on('trailers', note).resume().end(EMPTY_MESSAGE);
  return once(stream, 'close').then(() => {
    if (answer['grpc-status'] !== '0') throw new Error(`grpc-status ${answer['grpc-status']}`);
    return answer.pod;
  });
}

/** Requests at a steady rate, whether or not the last ones have ended. None is given up or retried. */
function startFlow(url, isGrpc) {
  const flow = { sent: 0, served: {}, failed: {} };
  const via = isGrpc ? connect(url).on('error', () => undefined) : new Agent({ keepAlive: true });
  const timer = setInterval(() => {
    flow.sent++;
    Promise.resolve()
      .then(() => (isGrpc ? callGrpc(via) : post(url, via, LONGEST_LOAD_MS)))
      .then(
        (pod) => count(flow.served, pod),
        ({ message }) => count(flow.failed, message),
      );
  }, PAUSE_MS);
  setTimeout(() => clearInterval(timer), LONGEST_LOAD_MS).unref();
  return flows.set(url, flow).get(url);
}

/** Sends uploads that the app behind `url` never reads, and counts how those end that do. */
async function pileUp(url) {
  const body = Buffer.alloc(PILE.bodyBytes);
  pile.sessions = Array.from({ length: PILE.connections }, () =>
    // Each stream reports its connection's failure as its own.
    connect(url, { maxSessionMemory: 1024 }).on('error', () => undefined),
  );
  setTimeout(leave, LONGEST_LOAD_MS).unref();
  await Promise.all(pile.sessions.map((session) => once(session, 'remoteSettings')));
  for (let round = 0; round < PILE.streamsEach; round++) {
    const open = pile.sessions.filter(({ closed, destroyed }) => !closed && !destroyed);
    for (const session of open) upload(session, body);
    // The next ones go when the sidecar has read these, however slow the machine is.
    await Promise.all(open.map((session) => new Promise((resolve) => session.ping(resolve))));
  }
  pile.allSent = true;
}

function upload(session, body) {
  const stream = session.request({ ':method': 'POST', ':path': '/stalled' });
  let answer;
  stream
    .on('response', (headers) => (answer = `${headers[':status']} ${headers['proxy-status']}: `))
    .on('data', (chunk) => (answer += chunk))
    .on('error', () => undefined)
    .end(body);
  const note = () => {
    stream.off('end', note).off('close', note);
    count(pile.endings, answer ?? 'no answer');
  };
  stream.on('end', note).on('close', note);
}

function leave() {
  for (const session of pile.sessions) session.destroy();
  return pile.sessions.length;
}

/** A target is a URL, or a variable that holds one. */
const urlOf = (target) => process.env[target] ?? target;

const COMMANDS = {
  '/break': (path) => broken.add(path).size,
  '/mend': (path) => broken.delete(path),
  '/call': (target) => post(urlOf(target), false).catch(({ message }) => message),
  '/load': (target) => loads.get(urlOf(target)) ?? startLoad(urlOf(target)),
  '/flow': (target) => flows.get(urlOf(target)) ?? startFlow(urlOf(target), false),
  '/grpc-flow': (target) => flows.get(urlOf(target)) ?? startFlow(urlOf(target), true),
  '/pile-up': (url) => {
    pileUp(url).catch(({ message }) => count(pile.endings, message));
    return PILE;
  },
  '/pile': () => ({ allSent: pile.allSent, endings: pile.endings }),
  '/leave': leave,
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

function answerGrpc(stream) {
  const headers = { 'content-type': 'application/grpc', pod: process.env.HOSTNAME };
  stream.respond(headers, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ 'grpc-status': '0' }));
  stream.resume().end(EMPTY_MESSAGE);
}

// The same app by HTTP/2, with no commands. It neither reads nor answers a request for /stalled.
createHttp2Server({ maxSessionMemory: 1024 })
  .on('stream', (stream, headers) => {
    stream.on('error', () => undefined);
    if (headers['content-type'] === 'application/grpc') answerGrpc(stream);
    else if (headers[':path'] !== '/stalled') stream.resume().end(process.env.HOSTNAME);
  })
  .listen(8081);

process.on('SIGTERM', () => server.close(() => process.exit(0)));
