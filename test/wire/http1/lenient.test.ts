// Answers that break a rule of RFC 9112, but that ordinary servers give and ordinary clients read.
import { answersTo, REQUESTS } from '../../../src/wire/http1/codec/head.js';
import { rawClient, send } from '../../support/clients.js';
import { parse } from '../../support/http1.js';
import { rawServer } from '../../support/servers.js';
import { proxyTo, startSidecar } from '../../support/sidecar.js';

const CHUNKED = 'Transfer-Encoding: chunked\r\n';
const CHUNKS = '2\r\nok\r\n0\r\n\r\n';

/** Each is what follows the first line. */
const SLIPS = Object.entries({
  'bare line feeds': 'X-A: b c\nContent-Length: 2\n\nok',
  'bare line feeds around chunks': `X-A: b c\r\n${CHUNKED}\r\n2\nok\n0\n\n`,
  'chunked twice': `X-A: b c\r\n${CHUNKED}${CHUNKED}\r\n${CHUNKS}`,
  'a length twice': 'X-A: b c\r\nContent-Length: 2\r\ncontent-length: 2, 2\r\n\r\nok',
  'a chunk size padded with spaces': `X-A: b c\r\n${CHUNKED}\r\n2   \r\nok\r\n0 \r\n\r\n`,
  'a chunk size padded with zeros': `X-A: b c\r\n${CHUNKED}\r\n${'0'.repeat(20)}${CHUNKS}`,
  'a folded line': 'X-A: b\r\n\t c\r\nContent-Length: 2\r\n\r\nok',
  'a space before a colon': 'X-A : b c\r\nContent-Length\t: 2\r\n\r\nok',
});

test.each(SLIPS)(
  'an answer with %s is written anew, and ends its connection',
  async (_name, rest) => {
    const answer = `HTTP/1.1 200 OK\r\n${rest}`;
    const backend = await rawServer((socket) => socket.write(answer));
    const { proxy } = await proxyTo(backend);
    for (let i = 0; i < 2; i++)
      expect(await send(proxy)).toMatchObject({
        status: 200,
        body: 'ok',
        headers: { 'x-a': 'b c' },
      });
    expect(backend.connections()).toBe(2);
    expect(
      parse(
        answersTo(() => 'GET'),
        answer,
        'every byte',
      ).messages,
    ).toMatchObject([{ body: 'ok' }]);

    const { probes } = await startSidecar({
      readiness: { checks: [`${backend.url}/`], timeout: '20s' },
    });
    expect((await send(probes, '/readyz')).status).toBe(200);
  },
);

test.each(SLIPS)('a request with %s is refused', (_name, rest) => {
  expect(parse(REQUESTS, `PUT / HTTP/1.1\r\n${rest}`)).toMatchObject({
    messages: [],
    error: { status: 400 },
  });
});

test.each([
  ['two lengths', 'HTTP/1.1 200 OK\r\nContent-Length: 2\r\nContent-Length: 3\r\n\r\nok', 1],
  ['a name with a space in it', 'HTTP/1.1 200 OK\r\nA b: c\r\n\r\n', 1],
  ['a fold before any header', 'HTTP/1.1 200 OK\r\n Content-Length: 0\r\n\r\n', 1],
  ['no HTTP at all', '-ERR unknown command\r\n', 3],
])(
  'an answer with %s is a 502, and is tried again only if it is not HTTP',
  async (_name, answer, tries) => {
    const backends = await Promise.all(
      [1, 2, 3].map(() => rawServer((socket) => socket.write(answer))),
    );
    expect((await send((await proxyTo(backends)).proxy)).status).toBe(502);
    expect(backends.filter((backend) => backend.connections() > 0)).toHaveLength(tries);
  },
);

test('a 204 loses its length', async () => {
  const backend = await rawServer((socket) =>
    socket.write('HTTP/1.1 204 No\r\nContent-Length: 0\r\n\r\n'),
  );
  const client = await rawClient(
    (await proxyTo(backend)).proxy,
    'GET / HTTP/1.1\r\nHost: a\r\n\r\n',
  );
  await client.receives(/^HTTP\/1.1 204.*\r\n\r\n$/s);
  expect(client.text).not.toMatch(/content-length/i);
});
