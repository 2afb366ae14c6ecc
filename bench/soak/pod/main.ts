// A backend in a process of its own, so that it can be killed and frozen. It fails some requests.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import {
  createServer,
  type IncomingHttpHeaders,
  type IncomingMessage,
  type ServerResponse,
} from 'node:http';
import {
  createServer as createHttp2Server,
  createSecureServer,
  type ServerHttp2Stream,
} from 'node:http2';
import { createServer as createHttpsServer } from 'node:https';
import { setTimeout as sleep } from 'node:timers/promises';
import { machineClock } from '../../support/clock.js';
import { at } from '../../support/lists.js';
import { HOST } from '../../support/ports.js';
import { seeded } from '../../support/random.js';
import { answerTrailersOf, MAX_HEAD_BYTES, paddingIn, type Fields } from '../fields.js';
import { frame } from '../grpc-frames.js';
import { changeSettings, SESSION_OPTIONS, widenWindow } from '../http2-settings.js';
import { answerTo, COPY_FIELD, ORDER_FIELD, placesOf, uploadOf, type Order } from '../orders.js';
import { answerParent, tellParent } from '../parent.js';
import { ECHO, PLACES, stampField, trialOf, type Place } from '../trials.js';
import { noteRequest, noteStream } from './connections.js';
import type { PodNews, PodPlan, PodQuestion } from './messages.js';
import {
  grpcReply,
  http1Reply,
  http2Reply,
  refuseStream,
  webSocketReply,
  type Reply,
} from './replies.js';

/** Of each kind: dropped, cut, and on HTTP/2 refused, and sent away with GOAWAY. */
const FAULT_SHARE = 0.025;
const PIECES = 4;
/** Short, so that the sidecar's idle connections come and go. */
const KEEP_ALIVE_MS = 2000;

const { name, seed, ports, certificate } = JSON.parse(at(process.argv, 2)) as PodPlan;
const random = seeded(seed, name);
const unlucky = (): boolean => random() < FAULT_SHARE;
let delayMs = 0;
let inFlight = 0;

async function serve(order: Order, reply: Reply, padding: Fields): Promise<void> {
  const fate = unlucky() ? 'drop' : unlucky() ? 'cut' : 'serve';
  await tellParent<PodNews>({ delivery: { id: order.id, pod: name, fate } });
  await sleep(order.workMs + delayMs);
  if (fate === 'drop') return reply.abort(random() < 0.5);

  const answer = answerTo(order, await reply.receive());
  const size = Math.ceil(answer.length / PIECES);
  reply.begin(
    order.chunked ? undefined : answer.length,
    padding,
    answerTrailersOf(order, reply.trailers()),
  );
  for (let start = 0; start < answer.length; start += size) {
    if (start > 0) await sleep(order.pauseMs);
    if (fate === 'cut' && start >= 2 * size) return reply.abort(random() < 0.5);
    reply.write(answer.subarray(start, start + size));
  }
  reply.end();
}

/** A mirror's copy is no delivery. If it arrives whole, it must be the same as its request. */
async function serveCopy(order: Order, reply: Reply, from: Place): Promise<void> {
  // A copy comes by HTTP/1.1, so that of a gRPC call still has its message's prefix.
  const expected = order.kind === 'gRPC' ? frame(uploadOf(order)) : uploadOf(order);
  if (!(await reply.receive()).equals(expected))
    await tellParent<PodNews>({ offence: `a copy with other bytes: ${JSON.stringify(order)}` });
  await tellParent<PodNews>({ copy: from });
  await sleep(order.workMs + delayMs);
  if (unlucky()) return reply.abort(false);
  reply.begin(undefined);
  reply.end();
}

function orderIn(headers: IncomingHttpHeaders): Order {
  return JSON.parse(String(headers[ORDER_FIELD])) as Order;
}

/** The places whose `requestHeaders` have put the request's own id on it. */
function stampsIn(headers: IncomingHttpHeaders, { id }: Order): Place[] {
  return PLACES.filter((place) => headers[stampField(place)] === String(id));
}

function accept(headers: IncomingHttpHeaders, reply: Reply): void {
  const order = orderIn(headers);
  const stamps = stampsIn(headers, order);
  const abort = (): void => reply.abort(false);
  if (headers[COPY_FIELD])
    return void serveCopy(order, reply, stamps.at(-1) ?? 'listener').catch(abort);
  if (stamps.join() !== placesOf(order).join())
    void tellParent<PodNews>({
      offence: `a request that missed its filters: ${JSON.stringify(headers)}`,
    });
  serve(order, reply, paddingIn(headers)).catch(abort);
}

function count(request: NodeJS.EventEmitter): void {
  inFlight++;
  request.once('close', () => inFlight--);
}

// A request with no order is a poll or a check.
function onRequest(request: IncomingMessage, response: ServerResponse): void {
  if (!request.headers[ORDER_FIELD]) return void response.end(String(inFlight));
  const { headers, socket, url = '' } = request;
  const order = orderIn(headers);
  noteRequest(socket, response);
  count(response);
  const { podStatus = 200, podHeaders = {} } = trialOf(order);
  response.statusCode = podStatus;
  for (const [name, value] of Object.entries(podHeaders)) response.setHeader(name, value);
  response.setHeader(ECHO.url, url).setHeader(ECHO.atMs, machineClock.now());
  response.setHeader(ECHO.stamps, stampsIn(headers, order).join());
  accept(headers, http1Reply(request, response));
}

function onUpgrade(request: IncomingMessage, _socket: unknown, head: Buffer): void {
  accept(request.headers, webSocketReply(request, head));
}

function onStream(stream: ServerHttp2Stream, headers: IncomingHttpHeaders): void {
  stream.on('error', () => undefined);
  const { session } = stream;
  if (!session || stream.destroyed || stream.closed) return;
  if (!headers[ORDER_FIELD]) {
    stream.respond();
    return void stream.end(String(inFlight));
  }
  noteStream(session);
  if (unlucky()) return refuseStream(stream);
  if (unlucky()) session.close();
  count(stream);
  const { kind, podSettings } = orderIn(headers);
  const reply = kind === 'gRPC' ? grpcReply(stream) : http2Reply(stream);
  const receive = (): Promise<Buffer> => {
    changeSettings(session, podSettings);
    return reply.receive();
  };
  accept(headers, { ...reply, receive });
}

const tls = { cert: readFileSync(certificate.cert), key: readFileSync(certificate.key) };
const http = { keepAliveTimeout: KEEP_ALIVE_MS, maxHeaderSize: MAX_HEAD_BYTES };
const servers = [
  createServer(http, onRequest).on('upgrade', onUpgrade).listen(ports.http, HOST),
  createHttpsServer({ ...http, ...tls }, onRequest)
    .on('upgrade', onUpgrade)
    .listen(ports['tls-http'], HOST),
  createHttp2Server(SESSION_OPTIONS)
    .on('session', widenWindow)
    .on('stream', onStream)
    .listen(ports.http2, HOST),
  createSecureServer({ ...SESSION_OPTIONS, ...tls })
    .on('session', widenWindow)
    .on('stream', onStream)
    .listen(ports['tls-http2'], HOST),
];
await Promise.all(servers.map((server) => once(server, 'listening')));
answerParent((question: PodQuestion) => ({ delayMs } = question));
