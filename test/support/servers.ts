import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer as createHttp2Server } from 'node:http2';
import { createServer as createTcpServer } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { onCleanup } from './cleanup.js';
import { freePort } from './ports.js';

/** Opens any kind of server on loopback, and keeps track of its connections. */
export async function serve(server, port = 0, host = '127.0.0.1') {
  const sockets = new Set();
  let accepted = 0;
  server.on('connection', (socket) => {
    accepted++;
    sockets.add(socket.on('error', () => undefined));
    socket.on('close', () => sockets.delete(socket));
  });
  await once(server.listen(port, host), 'listening');
  const stop = async () => {
    const closed = new Promise((resolve) => server.close(resolve));
    for (const socket of sockets) socket.destroy();
    await closed;
  };
  onCleanup(stop);
  const address = `${host}:${server.address().port}`;
  return {
    server,
    sockets,
    stop,
    address,
    port: server.address().port,
    url: `http://${address}`,
    connections: () => accepted,
  };
}

export function httpServer(handler, port?) {
  const server = createHttpServer({ maxHeaderSize: 1 << 20, keepAliveTimeout: 0 }, handler);
  return serve(Object.assign(server, { maxHeadersCount: 0 }), port);
}

export function http2Server(onStream, options = {}) {
  const server = createHttp2Server(options).on('stream', (stream, ...rest) => {
    stream.on('error', () => undefined);
    onStream(stream, ...rest);
  });
  return serve(server);
}

/** Answers with its name, and keeps the requests that it got. */
export async function recordingServer(
  name = 'ok',
  respond = (_request, response) => response.end(name),
) {
  const requests = [];
  const server = await httpServer(async (request, response) => {
    const body = await buffer(request).catch(() => undefined);
    const { method, url, headers, rawHeaders, rawTrailers } = request;
    requests.push({ method, url, headers, rawHeaders, rawTrailers, body });
    if (body) respond(request, response);
  });
  return { ...server, requests };
}

/** Calls `onHead(socket, head, indexOnThisConnection)` for each request head, and does no more. */
export function rawServer(onHead) {
  const server = createTcpServer({ noDelay: true }, (socket) => {
    let [text, index] = ['', 0];
    socket.setDefaultEncoding('latin1').on('data', (chunk) => {
      text += chunk.toString('latin1');
      const [found, head] = /([A-Za-z-]+ \S+ HTTP\/1\.1\r\n.*?\r\n\r\n)/s.exec(text) ?? [];
      if (!found) return;
      text = '';
      onHead(socket, head, index++);
    });
  });
  return serve(server);
}

/** An address where nothing listens. */
export async function deadAddress() {
  return `127.0.0.1:${await freePort()}`;
}
