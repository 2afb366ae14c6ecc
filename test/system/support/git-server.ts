import { spawn } from 'node:child_process';
import { buffer } from 'node:stream/consumers';
import { httpServer } from '../../support/servers.js';
import { program } from './programs.js';

/** Serves the repositories in `root` with `git http-backend`, and keeps the requests' heads. */
export async function startGitServer(root) {
  const requests = [];
  const server = await httpServer(async (request, response) => {
    requests.push({ url: request.url, headers: request.headers });
    const cgi = spawn(program('git'), ['http-backend'], { env: cgiVariables(root, request) });
    request.pipe(cgi.stdin).on('error', () => request.resume());
    answer(response, await buffer(cgi.stdout));
  });
  return { ...server, requests };
}

function cgiVariables(root, { method, url, headers }) {
  const [path, query = ''] = url.split('?');
  return {
    PATH: process.env.PATH,
    GIT_PROJECT_ROOT: root,
    GIT_HTTP_EXPORT_ALL: '1',
    // Only a named user may push.
    REMOTE_USER: 'test',
    REQUEST_METHOD: method,
    PATH_INFO: path,
    QUERY_STRING: query,
    CONTENT_TYPE: headers['content-type'],
    HTTP_CONTENT_ENCODING: headers['content-encoding'],
    HTTP_GIT_PROTOCOL: headers['git-protocol'],
  };
}

function answer(response, output) {
  const headEnd = output.indexOf('\r\n\r\n');
  const lines = output.toString('latin1', 0, headEnd).split('\r\n');
  const { Status = '200', ...fields } = Object.fromEntries(lines.map((line) => line.split(': ')));
  response.writeHead(parseInt(Status), fields).end(output.subarray(headEnd + 4));
}
