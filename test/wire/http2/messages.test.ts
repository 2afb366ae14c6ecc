import { randomBytes } from 'node:crypto';
import { createServer } from 'node:net';
import { CODE } from '../../../src/wire/http2/codec/protocol.js';
import { rawClient } from '../../support/clients.js';
import {
  betweenRawPeers,
  block,
  data,
  END,
  frame,
  frameClient,
  GET,
  headers,
  MAX_WINDOW,
  OK,
  otherThan,
  POST,
  reset,
  SIDES,
  windowUpdate,
} from '../../support/frames.js';
import { serve } from '../../support/servers.js';
import { proxyTo } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const SMUGGLED = 'GET /smuggled HTTP/1.1\r\nHost: shop\r\n\r\n';
const length = (value) => ({ 'content-length': value });

/** Not valid in any head or trailers. */
const BAD_FIELDS = [
  ...['\r\n', '\r', '\n', '\0'].flatMap((bytes) => [
    { 'x-a': `1${bytes}smuggled: 1` },
    { 'x-a': `smuggled${bytes}` },
    { [`x-a${bytes}smuggled`]: '1' },
  ]),
  { 'x-a: 1\r\nsmuggled': '1' },
  { 'smuggled:a': '1' },
  { 'smuggled ': '1' },
  { ' smuggled': '1' },
  { Smuggled: '1' },
  { '': 'smuggled' },
  { ':smuggled': '1' },
  ...['chunked', 'identity'].map((value) => ({ 'transfer-encoding': value })),
  { 'Transfer-Encoding': 'chunked' },
  { connection: 'content-length' },
  { 'keep-alive': 'timeout=1' },
  { 'proxy-connection': 'close' },
  { upgrade: 'h2c' },
  { te: 'chunked' },
  ...['', '-0', '+0', '0x0', '0e0', '0, 0', '0 0', '9'.repeat(20), ['0', '0'], ['0', '5']].map(
    length,
  ),
];

const BAD_TRAILERS = [
  { ':path': '/smuggled' },
  { ':status': '200' },
  { 'x-a': `1\r\n\r\n${SMUGGLED}` },
  { 'x-a\r\nsmuggled': '1' },
  { 'transfer-encoding': 'chunked' },
];

describe.each(SIDES)('a stream error by a %s', (side) => {
  test.each([
    ['DATA after its end', (id) => [data(id, '', END), data(id, 'x')], CODE.streamClosed],
    ['a block after its end', (id) => [data(id, '', END), headers(id, {}, END)], CODE.streamClosed],
    ['a second head', (id) => headers(id, { 'x-a': '1' }), CODE.protocolError],
    ['bad trailers', (id) => headers(id, { ':path': '/' }, END), CODE.protocolError],
    ['huge trailers', (id) => headers(id, { a: 'a'.repeat(70_000) }, END), CODE.protocolError],
    ['a window update of nothing', (id) => windowUpdate(id, 0), CODE.protocolError],
    ['a window beyond 2^31', (id) => windowUpdate(id, MAX_WINDOW), CODE.flowControlError],
    ['a short PRIORITY', (id) => frame('PRIORITY', id, 'x'), CODE.frameSizeError],
    ['a cycle', (id) => frame('PRIORITY', id, [0, 0, 0, id, 0]), CODE.protocolError],
  ])('spares the streams around it: %s', async (_name, make, code) => {
    const { openBothWays, settled } = await betweenRawPeers();
    const [spared, faulty] = [await openBothWays(), await openBothWays()];
    const { peer, id } = spared[side];

    peer.send(data(id, 'before, '), make(faulty[side].id), data(id, 'after', END));

    expect(await faulty[side].outcome()).toMatchObject({ reset: code });
    const reader = spared[otherThan(side)];
    expect(await reader.outcome()).toMatchObject({ body: 'before, after', reset: undefined });
    reader.peer.send(data(reader.id, 'back', END));
    expect(await spared[side].outcome()).toMatchObject({ body: 'back', reset: undefined });
    expect([peer.goaways, reader.peer.goaways]).toEqual([[], []]);
    await settled();
  });

  test('leaves the header table in step', async () => {
    const { openBothWays } = await betweenRawPeers();
    const [spared, faulty] = [await openBothWays(), await openBothWays()];
    const indexing = (fields) => block(fields).fill(0x40, 0, 1);

    spared[side].peer.send(
      headers(faulty[side].id, Buffer.concat([block({ Bad: '1' }), indexing({ a: '1' })]), END),
      headers(faulty[side].id, indexing({ b: '2' }), END),
      headers(spared[side].id, Buffer.from([0x80 | 63, 0x80 | 62]), END),
    );

    await spared[otherThan(side)].outcome();
    expect(spared[otherThan(side)].heads[1]).toEqual({ a: '1', b: '2' });
  });
});

describe('toward an HTTP/1.1 backend', () => {
  const LAST = /GET \/last HTTP\/1\.1\r\n(?:.+\r\n)+\r\n/;

  /** The backend answers only `/last`. `seen` sends that, and gives all the other bytes that it got. */
  async function tapped() {
    const texts = [];
    const tap = createServer((socket) => {
      const index = texts.push('') - 1;
      socket.on('data', (bytes) => {
        texts[index] += bytes.toString('latin1');
        if (LAST.test(texts[index])) socket.write('HTTP/1.1 204 No Content\r\n\r\n');
      });
    });
    const backend = await serve(tap);
    const client = await frameClient((await proxyTo(backend)).proxy);
    const seen = async () => {
      expect((await client.request({ ...GET, ':path': '/last' }).outcome()).status).toBe('204');
      return texts.join('').replace(LAST, '');
    };
    const receives = (text) => eventually(() => expect(texts.join('')).toContain(text));
    const isCut = () => eventually(() => expect(backend.sockets.size).toBe(0));
    return { client, seen, receives, isCut };
  }

  /** Sends each head on one connection, and gives those that did not end as `wanted`. */
  async function exceptions(client, heads, wanted) {
    const found = [];
    for (const head of heads) {
      const stream = client.request(head, END);
      await client.sync();
      if ((stream.resetCode ?? stream.heads[0]?.[':status']) !== wanted) found.push(head);
    }
    return found;
  }

  const each = (name, values) => values.map((value) => ({ ...GET, [name]: value }));
  const injected = (name) =>
    each(
      name,
      ['\r\nsmuggled: 1', '\n', '\r', '\0'].map((bytes) => GET[name] + bytes),
    );

  test.each([
    ['a field that is not valid', BAD_FIELDS.map((fields) => ({ ...GET, ...fields }))],
    ['CR, LF or NUL in a pseudo-header', Object.keys(GET).flatMap(injected)],
    ['a bad method', each(':method', ['', 'GET /smuggled HTTP/1.1', 'GET\t/', undefined])],
    ['a bad scheme', each(':scheme', ['', 'http://other/#', undefined])],
    [
      'a bad path',
      each(':path', [
        '',
        'a',
        '*',
        '?a',
        '@other/',
        'http://other/',
        '/ HTTP/1.1',
        '/\ta',
        '/\x7f',
      ]),
    ],
    ['a pseudo-header twice', Object.keys(GET).flatMap((key) => each(key, [[GET[key], GET[key]]]))],
    [
      'a pseudo-header out of place',
      [
        { 'x-a': '1', ...GET },
        { ...GET, ...OK },
        { ...GET, ':path': undefined },
      ],
    ],
    ['a length and no body', [{ ...POST, ...length(5) }]],
  ])('a head with %s is reset, and no byte of it passes', async (_name, heads) => {
    const { client, seen } = await tapped();
    expect(await exceptions(client, heads, CODE.protocolError)).toEqual([]);
    expect(await seen()).toBe('');
  });

  test('a head without exactly one valid host gets 400, and no byte of it passes', async () => {
    const { client, seen } = await tapped();
    const hosts = ['user@shop', 'shop/smuggled', 'shop other', 'shop,other', 'shop:80:80', 'shop#'];
    const asHost = (host) => ({ ...GET, ':authority': undefined, host });
    const heads = [...each(':authority', hosts), ...[...hosts, ['a', 'b'], undefined].map(asHost)];
    expect(await exceptions(client, heads, '400')).toEqual([]);
    expect(await seen()).toBe('');
  });

  test.each([
    [{ host: 'other' }, 'shop'],
    [{ host: ['other', 'third'] }, 'shop'],
    [{ ':authority': undefined, host: 'other' }, 'other'],
  ])('with %j, the only host that passes is %s', async (fields, host) => {
    const { client, seen, receives } = await tapped();
    client.request({ ...GET, ...fields });
    await receives('\r\n\r\n');
    const text = await seen();
    expect(text.match(/^host:.*/gim)).toEqual([`host: ${host}`]);
    expect(text.replaceAll(host, '')).not.toMatch(/shop|other|third/);
  });

  test.each([
    ['a POST with no length', POST, 'Transfer-Encoding: chunked'],
    ['a GET with no length', GET, 'Transfer-Encoding: chunked'],
    ['a GET with a length', { ...GET, ...length(`0${SMUGGLED.length}`) }, 'content-length: 38'],
  ])('a request in the body of %s stays a body', async (_name, head, framing) => {
    const { client, seen, receives } = await tapped();
    client.send(headers(client.nextId(), head), data(1, SMUGGLED, END));
    const body = framing.endsWith('chunked') ? `26\r\n${SMUGGLED}\r\n0\r\n\r\n` : SMUGGLED;
    await receives(body);

    const text = await seen();
    expect(text.match(/^(?:content-length|transfer-encoding):.*/gim)).toEqual([framing]);
    expect(text.slice(text.indexOf('\r\n\r\n') + 4)).toBe(body);
  });

  test.each([
    ['longer than its length', length(5), data(1, `lo${SMUGGLED}`, END)],
    ['longer than its length, after all of that', length(3), data(1, SMUGGLED, END)],
    ['shorter than its length', length(50), data(1, '', END)],
    ['shorter than its length, with trailers', length(50), headers(1, { 'x-a': '1' }, END)],
    ...BAD_TRAILERS.map((each) => [
      `followed by ${JSON.stringify(each)}`,
      {},
      headers(1, each, END),
    ]),
  ])('a body that is %s is cut there, with its connection', async (_name, fields, rest) => {
    const { client, seen, receives, isCut } = await tapped();
    const stream = client.request({ ...POST, ...fields });
    client.send(data(1, 'hel'));
    await receives('hel');

    client.send(rest);

    expect((await stream.outcome()).reset).toBe(CODE.protocolError);
    await isCut();
    expect(await seen()).toMatch(/\r\n\r\n(?:hel|3\r\nhel\r\n)$/);
  });

  test('trailers cannot give another length or host', async () => {
    const { client, seen, receives } = await tapped();
    client.request(POST);
    client.send(data(1, 'x'), headers(1, { ...length(0), host: 'other', 'x-a': '1' }, END));
    await receives('x-a: 1\r\n\r\n');
    expect(await seen()).toMatch(/\r\n\r\n1\r\nx\r\n0\r\nx-a: 1\r\n\r\n$/);
  });
});

describe('toward an HTTP/1.1 client', () => {
  /** Gives a way to make a request on a new connection. */
  async function asking() {
    const { proxy, backend } = await betweenRawPeers({ upstream: { retry: { attempts: 0 } } });
    return async (method = 'GET', connection = 'close') => {
      const head = `${method} / HTTP/1.1\r\nHost: shop\r\nTE: trailers\r\nConnection: ${connection}`;
      const client = await rawClient(proxy, `${head}\r\n\r\n`);
      return { client, stream: await backend.next() };
    };
  }

  const statuses = ['', '20', '2000', '099', '101', '200 OK', '200\r\nsmuggled: 1', ['200', '200']];

  test.each([
    ['a field that is not valid', BAD_FIELDS.map((fields) => ({ ...OK, ...fields }))],
    ['a bad status', [...statuses, undefined].map((status) => ({ ':status': status }))],
    [
      'a pseudo-header out of place',
      [
        { 'x-a': '1', ...OK },
        { ...OK, ':path': '/smuggled' },
      ],
    ],
    ['a length and no body', [{ ...OK, ...length(5) }]],
    ['an interim status and nothing after it', [{ ':status': '103', link: 'smuggled' }]],
  ])('an answer with %s becomes a 502', async (_name, heads) => {
    const ask = await asking();
    for (const head of heads) {
      const { client, stream } = await ask();
      stream.peer.send(headers(stream.id, head, END));
      const text = await client.closed;
      expect([head, text.match(/^HTTP\/1.1 \d+|smuggled/gim)]).toEqual([head, ['HTTP/1.1 502']]);
    }
  });

  test('a body that comes before its head becomes a 502', async () => {
    const { client, stream } = await (await asking())();
    stream.peer.send(data(1, 'HTTP/1.1 200 OK\r\n\r\n', END));
    expect((await client.closed).match(/HTTP\/1.1 \d+/g)).toEqual(['HTTP/1.1 502']);
  });

  test.each([
    ['longer than its length', length(5), data(1, `lo${SMUGGLED}`, END)],
    ['longer than its length, after all of that', length(3), data(1, SMUGGLED, END)],
    ['shorter than its length', length(50), data(1, '', END)],
    ['reset with no error', {}, reset(1, CODE.noError)],
    ...BAD_TRAILERS.map((each) => [
      `followed by ${JSON.stringify(each)}`,
      {},
      headers(1, each, END),
    ]),
  ])('a body that is %s is cut there, with its connection', async (_name, fields, rest) => {
    const { client, stream } = await (await asking())('GET', 'keep-alive');
    stream.peer.send(headers(1, { ...OK, ...fields }), data(1, 'hel'));
    await client.receives(/hel/);

    stream.peer.send(rest);

    expect(await client.closed).toMatch(/\r\n\r\n(?:hel|3\r\nhel\r\n)$/);
  });

  test.each([
    ['HEAD', '200'],
    ['GET', '204'],
    ['GET', '304'],
  ])('no body passes after a %s that is answered with %s', async (method, status) => {
    const { client, stream } = await (await asking())(method);
    const head = { ':status': status, ...length(SMUGGLED.length) };
    stream.peer.send(headers(1, head), data(1, SMUGGLED, END));
    await stream.peer.until(() => stream.resetCode);
    expect(await client.closed).toMatch(new RegExp(`^HTTP/1.1 ${status} (?:.+\r\n)+\r\n$`));
  });
});

describe('CONNECT', () => {
  const CONNECT = { ':method': 'CONNECT', ':authority': 'orders:443' };

  async function tunnelling(onSocket = (socket) => socket.pipe(socket)) {
    const backend = await serve(createServer({ allowHalfOpen: true }, onSocket));
    const sidecar = await proxyTo(backend);
    const client = await frameClient(sidecar.proxy, { settings: { window: MAX_WINDOW >> 1 } });
    const open = async () => {
      const stream = client.request(CONNECT);
      await client.until(() => stream.heads[0]);
      await eventually(() => expect(backend.sockets.size).toBe(1));
      return { stream, socket: [...backend.sockets][0] };
    };
    return { ...sidecar, backend, client, open };
  }

  test('carries many windows both ways, from bytes that were sent before its answer', async () => {
    const { client, settled } = await tunnelling();
    const body = randomBytes(2 << 20);
    const stream = client.request({ ...CONNECT, ...length(0) });
    await stream.upload(body, END);

    expect(await stream.outcome()).toMatchObject({ status: '200', reset: undefined });
    expect(stream.bytes.equals(body)).toBe(true);
    await settled();
  });

  test('that ends with its head is a tunnel that is half closed', async () => {
    const { client } = await tunnelling((socket) =>
      socket.resume().on('end', () => socket.end('heard nothing')),
    );
    expect((await client.request(CONNECT, END).outcome()).body).toBe('heard nothing');
  });

  test("still carries the client's bytes after the backend has ended its own", async () => {
    let heard = '';
    const { open, settled } = await tunnelling((socket) =>
      socket.end('bye').on('data', (bytes) => (heard += bytes)),
    );
    const { stream } = await open();
    expect((await stream.outcome()).body).toBe('bye');

    await stream.upload(Buffer.from('late'), END);

    await eventually(() => expect(heard).toBe('late'));
    await settled();
    expect(stream.resetCode).toBeUndefined();
  });

  test("ends in CONNECT_ERROR when the backend's connection is reset", async () => {
    const { open, settled } = await tunnelling();
    const { stream, socket } = await open();
    socket.resetAndDestroy();
    expect((await stream.outcome()).reset).toBe(CODE.connectError);
    await settled();
  });

  test.each([
    ['resets its stream', (client) => client.send(reset(1, CODE.cancel))],
    ['sends another head', (client) => client.send(headers(1, GET))],
    ['is lost', (client) => client.socket.destroy()],
  ])("closes the backend's connection when the client %s", async (_name, leave) => {
    const { open, client, backend, settled } = await tunnelling();
    await open();
    leave(client);
    await eventually(() => expect(backend.sockets.size).toBe(0));
    await settled();
  });

  test.each([
    { ':path': '/' },
    { ':scheme': 'http' },
    { ':authority': undefined, host: 'orders:443' },
    { ':authority': 'orders:443\r\nsmuggled: 1' },
    { ':scheme': 'http', ':path': '/', ':protocol': 'websocket' },
  ])('with %j is reset, and reaches no backend', async (fields) => {
    const { client, backend } = await tunnelling();
    expect((await client.request({ ...CONNECT, ...fields }).outcome()).reset).toBe(
      CODE.protocolError,
    );
    expect(backend.connections()).toBe(0);
  });
});
