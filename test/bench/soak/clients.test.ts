import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { Clients } from '../../../bench/soak/clients/index.js';
import { answerTrailersOf, MAX_HEAD_BYTES, paddingIn } from '../../../bench/soak/fields.js';
import { frame, unframer } from '../../../bench/soak/grpc-frames.js';
import { answerTo } from '../../../bench/soak/orders.js';
import {
  grpcReply,
  http1Reply,
  http2Reply,
  webSocketReply,
} from '../../../bench/soak/pod/replies.js';
import { onCleanup } from '../../support/cleanup.js';
import { httpServer } from '../../support/servers.js';

/** What a client makes of a server that does `serve` with its reply and the request's headers. */
async function sendTo(serve, order) {
  const replyOn = order.kind === 'gRPC' ? grpcReply : http2Reply;
  const server = order.http2
    ? createHttp2Server().on('stream', (stream, headers) => {
        stream.on('error', () => undefined);
        serve(replyOn(stream), headers);
      })
    : createServer({ maxHeaderSize: MAX_HEAD_BYTES }, (request, response) =>
        serve(http1Reply(request, response), request.headers),
      );
  server.on('upgrade', (request, _socket, head) => serve(webSocketReply(request, head)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  const clients = new Clients({ port: server.address().port });
  onCleanup(() => clients.close());
  return clients.send(order);
}

/** The same for a server that answers with `bytesFor` the upload, and ends in that way. */
async function outcomeOf(order, bytesFor, ending) {
  // Node's client cannot tell a reset with no error code from an end, unless a status must follow.
  const gently = order.kind === 'gRPC' || !order.http2;
  const outcome = await sendTo(async (reply) => {
    const bytes = bytesFor(await reply.receive());
    reply.begin(undefined);
    reply.write(bytes);
    setImmediate(() => reply[ending](gently));
  }, order);
  return [outcome.ending.as, outcome.body];
}

const HTTP_CLIENTS = [
  ['HTTP/1.1', { kind: 'POST', http2: false }],
  ['HTTP/2', { kind: 'POST', http2: true }],
  ['gRPC', { kind: 'gRPC', http2: true }],
];
const CLIENTS = [...HTTP_CLIENTS, ['WebSocket', { kind: 'WebSocket', http2: false }]];
const ORDER = { id: 1, way: 'plain', uploadBytes: 100, answerBytes: 100_000 };

describe.each(CLIENTS)("the soak's %s client", (_name, protocol) => {
  const order = { ...ORDER, ...protocol };
  const right = (upload) => answerTo(order, upload);
  const cut = (upload) => right(upload).subarray(0, -1);

  test.each([
    ['the right answer', right, 'end', ['whole', 'all']],
    [
      "another request's answer",
      (upload) => answerTo({ ...order, id: 2 }, upload),
      'end',
      ['whole', 'other'],
    ],
    [
      'the answer to a cut upload',
      (upload) => right(upload.subarray(1)),
      'end',
      ['whole', 'other'],
    ],
    [
      'a byte too many',
      (upload) => Buffer.concat([right(upload), Buffer.of(0)]),
      'end',
      ['whole', 'other'],
    ],
    ['a cut answer that ends well', cut, 'end', ['whole', 'start']],
    ['a cut answer that is aborted', cut, 'abort', ['broken', 'start']],
  ])('sees %s', async (_name, bytesFor, ending, seen) => {
    expect(await outcomeOf(order, bytesFor, ending)).toEqual(seen);
  });
});

describe.each(HTTP_CLIENTS)(
  "the soak's %s client, with padding and trailers",
  (_name, protocol) => {
    const order = { ...ORDER, ...protocol, chunked: true, trailers: true, paddingBytes: 20_000 };
    const same = (fields) => fields;
    const changed = (fields) =>
      Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, `${value}x`]));

    test.each([
      ['both', same, same, false],
      ['lost padding', () => ({}), same, true],
      ['changed padding', changed, same, true],
      ['lost trailers', same, () => undefined, true],
      ['changed trailers', same, changed, true],
    ])('sees %s', async (_name, padding, trailers, fieldsDiffer) => {
      const outcome = await sendTo(async (reply, headers) => {
        const answer = answerTo(order, await reply.receive());
        const rightTrailers = answerTrailersOf(order, reply.trailers());
        reply.begin(undefined, padding(paddingIn(headers)), trailers(rightTrailers));
        reply.write(answer);
        reply.end();
      }, order);
      expect(outcome).toMatchObject({ ending: { as: 'whole' }, body: 'all', fieldsDiffer });
    });
  },
);

describe("the soak's HTTP/2 client", () => {
  const order = { ...ORDER, kind: 'POST', http2: true, answerBytes: 500_000 };

  test('holds an answer back while it stalls', async () => {
    const { ending, body, fromMs, toMs } = await sendTo(
      async (reply) => {
        const answer = answerTo(order, await reply.receive());
        reply.begin(answer.length);
        reply.write(answer);
        reply.end();
      },
      { ...order, stallMs: 200, clientSettings: { initialWindowSize: 10_000 } },
    );
    expect([ending.as, body]).toEqual(['whole', 'all']);
    expect(toMs - fromMs).toBeGreaterThan(190);
  });

  test('takes an answer that comes before its upload has been read', async () => {
    const { ending, body } = await sendTo(
      (reply) => {
        reply.begin(undefined);
        reply.end();
      },
      { ...order, uploadBytes: 1_000_000 },
    );
    expect([ending.as, body]).toEqual(['whole', 'start']);
  });

  test('leaves before any answer', async () => {
    const { ending } = await sendTo(() => undefined, { ...order, leavesAfterMs: 20 });
    expect(ending.as).toBe('left');
  });
});

test('gRPC messages are read wherever their stream is split', () => {
  const bytes = Buffer.concat(['ab', '', 'cdefgh'].map((text) => frame(Buffer.from(text))));
  for (let split = 0; split <= bytes.length; split++) {
    const pieces = [bytes.subarray(0, split), bytes.subarray(split)].map(unframer());
    expect(pieces.join('')).toBe('abcdefgh');
  }
});

describe("the soak's client, with a trial of maxBody on an inbound entry", () => {
  const trial = { name: 'maxBody', place: 'inbound', crowd: 1 };
  const order = { id: 1, kind: 'GET', way: 'inbound', uploadBytes: 0, answerBytes: 10, trial };
  const PAGE = '413 from the inbound\n';

  test.each([
    ['its refusal', 413, 'maxBody', PAGE, ['whole', 'all', true]],
    ["the listener's page", 413, 'maxBody', '413 from the listener\n', ['whole', 'other', true]],
    ["another filter's refusal", 413, 'access', PAGE, ['refused', 'start', false]],
    ["a pod's answer", 200, '', answerTo(order, Buffer.alloc(0)), ['whole', 'all', false]],
  ])('sees %s', async (_name, status, filter, text, seen) => {
    const headers = { 'proxy-status': `plimsoll; error=http_request_denied; details="${filter}"` };
    const { port } = await httpServer((_request, response) =>
      response.writeHead(status, headers).end(text),
    );
    const clients = new Clients({ port });
    onCleanup(() => clients.close());
    const { ending, body, acted } = await clients.send(order);
    expect([ending.as, body, acted]).toEqual(seen);
  });
});
