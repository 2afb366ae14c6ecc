import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { serve } from '../support/servers.js';
import { program } from './support/programs.js';
import { runProxy } from './support/proxy.js';

const CASES = 146;

/** The port also speaks HTTP/1.1, so what is not the preface gets a 400. */
const OURS = ['3.5 Sends invalid connection preface'];

/** Where node:http2 ignores a frame, or closes the connection in another way than h2spec wants. */
const OF_NODE = [
  '5.1 closed: Sends a DATA frame after sending RST_STREAM frame',
  '5.1 closed: Sends a HEADERS frame after sending RST_STREAM frame',
  '5.1 closed: Sends a DATA frame',
  '5.1 closed: Sends a HEADERS frame',
  '5.1.1 Sends stream identifier that is numerically smaller than previous',
  '6.7 Sends a PING frame with ACK',
  ...(process.version.startsWith('v20.')
    ? [
        '6.9.1 Sends multiple WINDOW_UPDATE frames increasing the flow control window to above 2^31-1',
      ]
    : [
        '5.3.1 Sends PRIORITY frame that depend on itself',
        '6.3 Sends a PRIORITY frame with 0x0 stream identifier',
        '6.9.1 Sends multiple WINDOW_UPDATE frames increasing the flow control window to above 2^31-1 on a stream',
      ]),
];

it("passes h2spec's strict cases, but for those listed", async () => {
  const origin = await serve(
    createServer((request, response) => {
      // Several cases send a frame on a stream that they take to be still open.
      request
        .resume()
        .on('end', () => setTimeout(() => response.end('a body of some length'), 100));
    }),
  );
  const sidecar = await runProxy(origin);
  const [host, port] = sidecar.proxy.split(':');
  const report = tempFile('junit.xml', '');

  await start(program('h2spec'), ['--strict', '-h', host, '-p', port, '-j', report]).exited;

  const pattern = /<testcase package="(?:http2\/)?(.*?)" classname="(.*?)".*?>(.*?)<\/testcase>/gs;
  const cases = [...readFileSync(report, 'utf8').matchAll(pattern)];
  const failed = cases.filter(([, , , fault]) => fault).map(([, part, name]) => `${part} ${name}`);
  expect(cases).toHaveLength(CASES);
  expect(failed.filter((name) => ![...OURS, ...OF_NODE].includes(name))).toEqual([]);
  await sidecar.settled();
}, 120_000);
