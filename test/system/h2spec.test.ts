import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { serve } from '../support/servers.js';
import { program } from './support/programs.js';
import { runProxy, runTlsProxy } from './support/proxy.js';

const CASES = 146;

/** Gives the names of the cases that failed. */
async function h2spec(run, ...options) {
  const origin = await serve(
    createServer((request, response) => {
      // Several cases send a frame on a stream that they take to be still open.
      request
        .resume()
        .on('end', () => setTimeout(() => response.end('a body of some length'), 100));
    }),
  );
  const sidecar = await run(origin);
  const [host, port] = sidecar.proxy.split(':');
  const report = tempFile('junit.xml', '');

  const args = ['--strict', '-h', host, '-p', port, '-j', report, ...options];
  // One case opens a thousand streams, which on a busy machine takes longer than h2spec's own 2 s.
  await start(program('h2spec'), [...args, '--timeout', '30']).exited;

  const pattern = /<testcase package="(?:http2\/)?(.*?)" classname="(.*?)".*?>(.*?)<\/testcase>/gs;
  const cases = [...readFileSync(report, 'utf8').matchAll(pattern)];
  expect(cases).toHaveLength(CASES);
  await sidecar.settled();
  return cases.filter(([, , , fault]) => fault).map(([, part, name]) => `${part} ${name}`);
}

it("passes all of h2spec's strict cases over TLS", async () => {
  expect(await h2spec(runTlsProxy, '--tls', '--insecure')).toEqual([]);
}, 120_000);

it('passes them in the clear, but for a bad preface, which is answered in HTTP/1.1', async () => {
  expect(await h2spec(runProxy)).toEqual(['3.5 Sends invalid connection preface']);
}, 120_000);
