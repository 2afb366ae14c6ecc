import { once } from 'node:events';
import { createServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { Clients } from '../../../bench/soak/clients/index.js';
import { answerTo } from '../../../bench/soak/orders.js';
import { grpcReply, httpReply, webSocketReply } from '../../../bench/soak/pod/replies.js';
import { onCleanup } from '../../support/cleanup.js';
import { httpServer } from '../../support/servers.js';

/** What a client makes of a server that answers with `bytesFor` the upload, and ends in that way. */
async function outcomeOf(order, bytesFor, ending) {
  const serve = async (reply) => {
    const bytes = bytesFor(await reply.receive());
    reply.begin(undefined);
    reply.write(bytes);
    setImmediate(() => reply[ending](true));
  };
  const server =
    order.kind === 'gRPC'
      ? createHttp2Server().on('stream', (stream) => serve(grpcReply(stream)))
      : createServer((request, response) => serve(httpReply(request, response)));
  server.on('upgrade', (request, _socket, head) => serve(webSocketReply(request, head)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  const clients = new Clients({ port: server.address().port });
  onCleanup(() => clients.close());
  const outcome = await clients.send(order);
  return [outcome.ending.as, outcome.body];
}

describe.each(['POST', 'gRPC', 'WebSocket'])("the soak's %s client", (kind) => {
  const order = { id: 1, kind, way: 'plain', uploadBytes: 100, answerBytes: 100_000 };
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
