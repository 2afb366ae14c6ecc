import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http2';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { authority } from '../support/certificates.js';
import { tempFile, tempFolder } from '../support/files.js';
import { countFrames } from '../support/frames.js';
import { httpServer, serve } from '../support/servers.js';
import { eventually, gate } from '../support/wait.js';
import { useBrowser } from './support/browser.js';
import { sha256 } from './support/origin.js';
import { program } from './support/programs.js';
import { runProxy } from './support/proxy.js';
import { run } from './support/run.js';

const LARGE = randomBytes(16 << 20);
/** Text, so that a program can print it. */
const letters = (size) => randomBytes(size / 2).toString('hex');

const SITES = {
  http1: httpServer,
  http2: (handler) => serve(createServer({ maxSessionMemory: 256 }, handler)),
};

/** A site that speaks `protocol`, and the sidecar in front of it. */
async function startSite(protocol, { secure = false } = {}) {
  const site = { requests: [], endless: 0 };
  const crowd = { size: 0, whole: gate() };
  const pages = {
    '/': (response) => response.writeHead(200, { 'content-type': 'text/html' }).end('<p>hello'),
    '/large': (response) => response.end(LARGE),
    '/digest': (response, body) => response.end(sha256(body)),
    '/echo': (response, body) => response.end(body),
    /** Answers nobody until `of` requests are open at once. */
    async '/crowd'(response, _body, query) {
      if (++crowd.size === Number(query.get('of'))) crowd.whole.open();
      await crowd.whole.opened;
      response.end(`${query.get('n')}\n`);
    },
    async '/endless'(response) {
      site.endless++;
      response.write(LARGE.subarray(0, 50_000));
      await once(response, 'close');
      site.endless--;
    },
    '/headers': (response, _body, _query, { headers }) =>
      response.writeHead(200, { 'x-back': headers['x-there'] }).end(),
    '/trailers'(response, body, _query, { trailers }) {
      response.write(body);
      response.addTrailers({ 'x-back': trailers['x-there'] });
      response.end();
    },
  };
  const backend = await SITES[protocol](async (request, response) => {
    const { pathname, searchParams } = new URL(request.url, 'http://site');
    site.requests.push(request);
    const body = await buffer(request).catch(() => undefined);
    if (body) (pages[pathname] ?? pages['/'])(response, body, searchParams, request);
  });

  if (!secure) return Object.assign(site, await runProxy(backend, { protocol }));
  const ca = await authority();
  const { certFile: cert, keyFile: key } = await ca.issue();
  const sidecar = await runProxy(backend, { protocol }, { tls: { cert, key } });
  return Object.assign(site, sidecar, { caFile: ca.certFile });
}

describe.each(['http1', 'http2'])('before an %s backend,', (protocol) => {
  describe.each([
    ['prior knowledge', false, '--http2-prior-knowledge'],
    ['ALPN', true, '--http2'],
  ])('curl, with HTTP/2 by %s,', (_, secure, flag) => {
    const curl = ({ caFile }, ...args) =>
      run(program('curl'), [
        '--no-progress-meter',
        flag,
        ...(caFile ? ['--cacert', caFile] : []),
        ...args,
      ]);

    it('uploads 16 MiB and downloads them', async () => {
      const site = await startSite(protocol, { secure });
      const [up, down] = [tempFile('up', LARGE), tempFile('down', '')];
      const version = ['--write-out', ' %{http_version}'];

      const sent = await curl(site, ...version, '--upload-file', up, `${site.url}/digest`);
      const got = await curl(site, ...version, '--output', down, `${site.url}/large`);

      expect([sent, got]).toEqual([`${sha256(LARGE)} 2`, ' 2']);
      expect(sha256(readFileSync(down))).toBe(sha256(LARGE));
    });

    it('has a hundred requests open at once', async () => {
      const site = await startSite(protocol, { secure });
      const folder = tempFolder();
      // curl 7.88 cannot use a connection twice with prior knowledge, whatever the server.
      const sharing = secure ? [] : ['--parallel-immediate'];

      const lines = await curl(
        site,
        ...['--parallel', '--parallel-max', '100', ...sharing, '--output', join(folder, '#1')],
        ...['--write-out', '%{http_version} %{http_code}\n'],
        `${site.url}/crowd?of=100&n=[0-99]`,
      );

      expect(lines).toBe('2 200\n'.repeat(100));
      for (let n = 0; n < 100; n++)
        expect(readFileSync(join(folder, `${n}`), 'utf8')).toBe(`${n}\n`);
    });
  });

  describe('nghttp', () => {
    let site, wire;
    beforeEach(async () => {
      site = await startSite(protocol);
      wire = await countFrames(site.proxy);
    });

    const nghttp = (path, ...args) => run(program('nghttp'), [...args, wire.url + path]);
    const upload = (text) => `--data=${tempFile('up', text)}`;
    /** The values that came for a header or a trailer, from what --verbose prints. */
    const received = (log, name) =>
      [...log.matchAll(new RegExp(`recv \\(stream_id=\\d+.*?\\) ${name}: (.*)`, 'g'))].map(
        ([, value]) => value,
      );

    it.each([
      ['a stream window of one byte, within the bound on that', 400, ['--window-bits=1']],
      ['a stream window of 31 bytes', 100_000, ['--window-bits=5']],
      ['windows of 1 KiB', 1 << 20, ['--window-bits=10', '--connection-window-bits=10']],
      ['windows of 1 GiB', 4 << 20, ['--window-bits=30', '--connection-window-bits=30']],
      ['padded frames', 4 << 20, ['--padding=255']],
      ['no length', 1 << 20, ['--no-content-length']],
      ['a wait for 100 Continue', 1 << 20, ['--expect-continue']],
    ])('has a body echoed with %s', async (_, size, args) => {
      const text = letters(size);

      expect(sha256(await nghttp('/echo', upload(text), ...args))).toBe(sha256(text));
    });

    it('is sent away once a window of one byte has passed that bound', async () => {
      const log = await nghttp('/large', '--window-bits=1', '--verbose', '--null-out');

      expect(log).toMatch(/recv GOAWAY frame.*\n.*ENHANCE_YOUR_CALM/);
    });

    it('shares a small connection window among many streams', async () => {
      const args = ['--multiply=50', '--connection-window-bits=12', '--padding=100'];

      const bodies = await nghttp('/echo', upload('a'.repeat(30_000)), ...args);

      expect(bodies).toHaveLength(50 * 30_000);
      expect(wire.connections()).toBe(1);
    });

    it('sends headers in CONTINUATION frames', async () => {
      const log = await nghttp('/', '--continuation', '--verbose');

      expect(wire.fromClient.CONTINUATION).toBeGreaterThan(0);
      expect(received(log, ':status')).toEqual(['200']);
      const long = Object.values(site.requests[0].headers).filter(({ length }) => length === 4096);
      expect(long).toHaveLength(6);
    });

    it('receives headers in CONTINUATION frames', async () => {
      const value = letters(40_000);

      const log = await nghttp('/headers', `--header=x-there: ${value}`, '--verbose');

      expect(wire.fromServer.CONTINUATION).toBeGreaterThan(0);
      expect(received(log, 'x-back')).toEqual([value]);
    });

    it.each([
      ['no header table', ['--header-table-size=0', '--encoder-header-table-size=0']],
      [
        'header tables of 100 bytes',
        ['--header-table-size=100', '--encoder-header-table-size=100'],
      ],
      ['a header table that it empties and widens', ['-c', '0', '-c', '65536']],
    ])('reads repeated headers with %s', async (_, args) => {
      const log = await nghttp(
        '/headers',
        '--header=x-there: tea',
        '--multiply=20',
        '--verbose',
        ...args,
      );

      expect(received(log, 'x-back')).toEqual(Array(20).fill('tea'));
    });

    it('sends trailers and receives them', async () => {
      const args = ['--trailer=x-there: tea', '--no-content-length', '--verbose', '--null-out'];

      const log = await nghttp('/trailers', upload(letters(100_000)), ...args);

      expect(received(log, 'x-back')).toEqual(['tea']);
      expect(wire.fromServer.HEADERS).toBe(2);
    });
  });
});

describe('Chromium, over TLS,', () => {
  const visit = useBrowser();

  describe.each(['http1', 'http2'])('before an %s backend,', (protocol) => {
    let site, page;
    beforeEach(async () => {
      site = await startSite(protocol, { secure: true });
      // A visit begins without TLS, at any port that will answer.
      ({ page } = await visit(site.probes, { ignoreHTTPSErrors: true }));
      await page.goto(site.url);
    });

    it('speaks HTTP/2, with two hundred fetches open at once', async () => {
      const bodies = await page.evaluate(() =>
        Promise.all(
          Array.from({ length: 200 }, async (_, n) => (await fetch(`/crowd?of=200&n=${n}`)).text()),
        ),
      );

      expect(bodies).toEqual(Array.from({ length: 200 }, (_, n) => `${n}\n`));
      await eventually(async () => {
        const protocols = await page.evaluate(() =>
          performance
            .getEntries()
            .filter(({ entryType, name }) => entryType === 'navigation' || name.includes('/crowd'))
            .map(({ nextHopProtocol }) => nextHopProtocol),
        );
        expect(protocols).toEqual(Array(201).fill('h2'));
      });
    });

    it('downloads 16 MiB and uploads them again', async () => {
      const digest = await page.evaluate(async () => {
        const body = await (await fetch('/large')).blob();
        return (await fetch('/digest', { method: 'POST', body })).text();
      });

      expect(digest).toBe(sha256(LARGE));
    });

    it('has aborted fetches ended at the backend, and another goes on', async () => {
      const answers = await page.evaluate(async () => {
        const bystander = fetch('/crowd?of=2&n=first');
        async function abort(n) {
          const controller = new AbortController();
          const response = await fetch(`/endless?${n}`, { signal: controller.signal });
          controller.abort();
          return response.text().catch(({ name }) => name);
        }
        const aborted = await Promise.all(Array.from({ length: 100 }, (_, n) => abort(n)));
        const others = await Promise.all([bystander, fetch('/crowd?of=2&n=last')]);
        return [...aborted, ...(await Promise.all(others.map((response) => response.text())))];
      });

      expect(answers).toEqual([...Array(100).fill('AbortError'), 'first\n', 'last\n']);
      await eventually(() => expect(site.endless).toBe(0));
      await site.settled();
    });
  });
});
