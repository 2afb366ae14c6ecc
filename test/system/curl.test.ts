import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { sha256, startOrigin } from './support/origin.js';
import { program } from './support/programs.js';
import { runProxy, runTlsProxy } from './support/proxy.js';

const PARTIAL_FILE = 18;
const HTTP2_STREAM_ERROR = 92;

let origin;
beforeEach(async () => {
  origin = await startOrigin();
});

function curl(args, env = {}) {
  return start(program('curl'), ['--silent', '--show-error', ...args], { env }).exited;
}

const printed = (stdout) => ({ code: 0, stdout, stderr: '' });

describe.each([
  ['HTTP/1.1', runProxy, '--http1.1', '1.1'],
  ['HTTP/1.1 with an offer of h2c', runProxy, '--http2', '1.1'],
  ['HTTP/2 by prior knowledge', runProxy, '--http2-prior-knowledge', '2'],
  ['HTTP/1.1 over TLS', runTlsProxy, '--http1.1', '1.1'],
  ['HTTP/2 by ALPN', runTlsProxy, '--http2', '2'],
])('curl, speaking %s,', (_, runIt, flag, version) => {
  async function request(path, ...args) {
    const { url, caFile } = await runIt(origin);
    return curl([flag, ...(caFile ? ['--cacert', caFile] : []), ...args, url + path]);
  }

  it('has its target delivered as it wrote it', async () => {
    const target = '//a/../%7e%2F?q=%zz+1';

    const result = await request(target, '--path-as-is', '--write-out', ' %{http_version}');

    expect(result).toEqual(printed(`hello ${version}`));
    expect(origin.requests).toMatchObject([{ method: 'GET', url: target }]);
  });

  it('uploads a file and gets the same bytes back', async () => {
    const bytes = randomBytes(3 << 20);
    const [up, down] = [tempFile('up', bytes), tempFile('down', '')];

    const result = await request('/echo', '--upload-file', up, '--output', down);

    expect(result).toEqual(printed(''));
    expect(sha256(readFileSync(down))).toBe(sha256(bytes));
  });

  it('fails when the backend cuts a body short', async () => {
    const { code } = await request('/cut');

    expect(code).toBe(version === '2' ? HTTP2_STREAM_ERROR : PARTIAL_FILE);
  });
});

describe('curl, with Plimsoll as its proxy,', () => {
  let url;
  beforeEach(async () => {
    ({ url } = await runProxy(origin));
  });

  // curl ignores this variable in upper case.
  it('reaches an upstream by name through http_proxy', async () => {
    const result = await curl(['http://orders/a?b'], { http_proxy: url });

    expect(result).toEqual(printed('hello'));
    expect(origin.requests).toMatchObject([{ url: '/a?b', headers: { host: 'orders' } }]);
    expect(origin.requests[0].headers).not.toHaveProperty('proxy-connection');
  });

  it('tunnels to an upstream with CONNECT', async () => {
    const result = await curl(['--proxytunnel', '--proxy', url, 'http://orders/a']);

    expect(result).toEqual(printed('hello'));
    expect(origin.requests[0].headers).not.toHaveProperty('via');
  });

  it.each([
    ['a request', ['--write-out', '%{stderr}%{http_code}']],
    ['a tunnel', ['--proxytunnel', '--no-show-error', '--write-out', '%{stderr}%{http_connect}']],
  ])('is refused %s to a server that is no upstream', async (_, args) => {
    const stranger = await startOrigin();

    const { stderr } = await curl([...args, '--proxy', url, stranger.url]);

    expect(stderr).toBe('404');
    expect([stranger.connections(), origin.connections()]).toEqual([0, 0]);
  });
});
