import fc from 'fast-check';
import { constants } from 'node:http2';
import { http2Client, rawClient, send, send2 } from '../../support/clients.js';
import { http2Server, rawServer } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';

const chunked = (parts) =>
  `${parts.map((part) => `${part.length.toString(16)}\r\n${part}\r\n`).join('')}0\r\n\r\n`;

const FRAMINGS = {
  length: (parts) =>
    `HTTP/1.1 200 OK\r\nContent-Length: ${parts.join('').length}\r\n\r\n${parts.join('')}`,
  'length, closing': (parts) => FRAMINGS.length(parts).replace('\r\n', '\r\nConnection: close\r\n'),
  chunked: (parts) => `HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${chunked(parts)}`,
  'chunked, closing': (parts) =>
    FRAMINGS.chunked(parts).replace('\r\n', '\r\nConnection: close\r\n'),
  close: (parts) => `HTTP/1.1 200 OK\r\nConnection: close\r\n\r\n${parts.join('')}`,
};

/** Each gives the body if the client takes it for a whole 200, and else nothing. */
const CLIENTS = {
  'HTTP/1.1': (proxy, options?) =>
    send(proxy, '/', options).then(
      ({ status, body }) => (status === 200 ? body : undefined),
      () => undefined,
    ),
  'HTTP/1.1, streamed': (proxy) =>
    CLIENTS['HTTP/1.1'](proxy, { method: 'PUT', headers: { 'Transfer-Encoding': 'chunked' } }),
  async 'HTTP/2'(proxy) {
    const { status, body, reset } = await send2(http2Client(proxy));
    return status === 200 && !reset ? body : undefined;
  },
  async 'HTTP/1.0'(proxy) {
    const client = await rawClient(proxy, 'GET / HTTP/1.0\r\n\r\n');
    const [, head, body] = /^(HTTP\/1.1 200.*?)\r\n\r\n(.*)$/s.exec(await client.closed) ?? [];
    const length = /content-length: (\d+)/i.exec(head)?.[1];
    if (length) return body.length === Number(length) ? body : undefined;
    // Node reports a reset that comes along with data as an end; a write finds it out.
    const reset =
      client.error ?? (await new Promise((resolve) => client.socket.write('', resolve)));
    return reset ? undefined : body;
  },
};

const parts = fc.array(fc.string({ minLength: 1, maxLength: 300, size: 'max' }), {
  minLength: 1,
  maxLength: 4,
});

describe.each(Object.keys(CLIENTS))('an %s client gets the whole body or an error', (client) => {
  test.each(Object.keys(FRAMINGS))(
    'when an answer framed by %s is cut anywhere',
    async (framing) => {
      let answer;
      const backend = await rawServer((socket) => answer(socket));
      const { proxy, settled } = await proxyTo(backend, { retry: { attempts: 0 } });

      answer = (socket) => socket.end(FRAMINGS[framing](['whole']));
      expect(await CLIENTS[client](proxy)).toBe('whole');

      // A clean close of a close-delimited body is the one cut that HTTP cannot reveal.
      const resets = framing === 'close' ? fc.constant(true) : fc.boolean();
      const cuts = fc.asyncProperty(parts, fc.nat(), resets, async (body, at, reset) => {
        const bytes = FRAMINGS[framing](body);
        answer = (socket) =>
          socket.write(bytes.slice(0, at % bytes.length), () =>
            reset ? socket.resetAndDestroy() : socket.end(),
          );
        expect([undefined, body.join('')]).toContain(await CLIENTS[client](proxy));
      });
      await fc.assert(cuts, { numRuns: 40, seed: 1 });
      await settled();
    },
  );

  test('when an HTTP/2 answer is cut in any way', async () => {
    const endings = {
      'a reset with no error': (stream) => stream.destroy(),
      'a reset': (stream) => stream.destroy(new Error('broken')),
      'a cancel': (stream) => stream.close(constants.NGHTTP2_CANCEL),
      'a lost connection': (stream) => stream.session.destroy(),
    };
    let ending;
    const backend = await http2Server((stream) => {
      stream.respond({ ':status': 200 }, { waitForTrailers: true });
      stream.on('wantTrailers', () => undefined).write('the start', () => ending(stream));
    });
    const { proxy, settled } = await proxyTo(backend, {
      protocol: 'http2',
      retry: { attempts: 0 },
    });
    for (const name of Object.keys(endings)) {
      ending = endings[name];
      expect([name, await CLIENTS[client](proxy)]).toEqual([name, undefined]);
    }
    await settled();
  });

  test('when the backend stalls', async () => {
    const backend = await rawServer((socket) =>
      socket.write(FRAMINGS.chunked(['start']).slice(0, -5)),
    );
    const { proxy, backends } = await proxyTo(backend, { timeouts: { idle: '50ms' } });
    expect(await CLIENTS[client](proxy)).toBeUndefined();
    expect(await backends()).toMatchObject([{ inFlight: 0, requests: 1 }]);
  });
});

test('a cut answer has no final chunk and no second status', async () => {
  const backend = await rawServer((socket) => socket.end(FRAMINGS.chunked(['start']).slice(0, -5)));
  const client = await rawClient(
    (await proxyTo(backend)).proxy,
    'GET / HTTP/1.1\r\nHost: a\r\n\r\n',
  );
  expect(await client.closed).toMatch(/^HTTP\/1.1 200 OK\r\n.*\r\n\r\n5\r\nstart\r\n$/s);
});
