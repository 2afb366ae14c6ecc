import { createHash } from 'node:crypto';
import { gzipSync } from 'node:zlib';
import { recordingServer } from '../../support/servers.js';

export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** A site for real clients to visit, which keeps the requests that it got. */
export async function startOrigin() {
  const pages = {
    '/echo': (response, { body }) => {
      response.write(body);
      response.end();
    },
    '/gzip': (response) => {
      response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('unpacked'));
    },
    '/login': (response) => {
      const cookies = ['user=ada; Expires=Fri, 01 Jan 2100 00:00:00 GMT', 'theme=dark'];
      response.writeHead(302, { location: '/home', 'set-cookie': cookies }).end();
    },
    '/trailers': (response, { rawTrailers: [name, value] }) => {
      response.write('hello');
      response.addTrailers({ [name]: `${value} and back` });
      response.end();
    },
    '/cut': (response) => response.write('half', () => response.destroy()),
  };
  const hello = (response) => response.end('hello');

  const origin = await recordingServer('origin', ({ url }, response) => {
    (pages[url] ?? hello)(response, origin.requests.at(-1));
  });
  return origin;
}
