import { startOrigin } from './support/origin.js';
import { runProxy, runTlsProxy } from './support/proxy.js';
import { run } from './support/run.js';

// Debian's `requests` is installed for Debian's interpreter, which may not be the first on PATH.
const PYTHON = '/usr/bin/python3';

let origin;
beforeEach(async () => {
  origin = await startOrigin();
});

async function python(url, lines, env = {}) {
  const script = ['import requests, sys', 'url = sys.argv[1]', ...lines].join('\n');
  return (await run(PYTHON, ['-c', script, url], { env })).trimEnd();
}

describe("Python's requests", () => {
  it('follows a redirect with both of the cookies that it set', async () => {
    const { url } = await runProxy(origin);

    expect(await python(url, ['print(requests.Session().get(url + "/login").text)'])).toBe('hello');

    const { url: path, headers } = origin.requests[1];
    expect(path).toBe('/home');
    expect(headers.cookie.split('; ').sort()).toEqual(['theme=dark', 'user=ada']);
  });

  it('keeps one connection for a session of mixed requests', async () => {
    const { url } = await runProxy(origin);

    const output = await python(url, [
      'session, ports = requests.Session(), set()',
      'for method in ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"]:',
      '    answer = session.request(method, url + "/echo", data=method, stream=True)',
      '    ports.add(answer.raw.connection.sock.getsockname())',
      '    print(answer.text or answer.status_code, end=" ")',
      'print(len(ports))',
    ]);

    expect(output).toBe('GET 200 POST PUT PATCH DELETE OPTIONS 1');
  });

  it('uploads from a generator, in chunks', async () => {
    const { url } = await runProxy(origin);

    const output = await python(url, [
      'parts = [bytes([i]) * 10_000 for i in range(256)]',
      'print(requests.post(url + "/echo", data=iter(parts)).content == b"".join(parts))',
    ]);

    expect(output).toBe('True');
    expect(origin.requests[0].headers['transfer-encoding']).toBe('chunked');
  });

  it('unpacks a compressed answer over TLS', async () => {
    const { url, caFile } = await runTlsProxy(origin);
    const env = { REQUESTS_CA_BUNDLE: caFile };

    expect(await python(url, ['print(requests.get(url + "/gzip").text)'], env)).toBe('unpacked');
  });

  it('raises when the backend cuts a body short', async () => {
    const { url } = await runProxy(origin);

    await expect(python(url, ['requests.get(url + "/cut")'])).rejects.toThrow(
      'ChunkedEncodingError',
    );
  });

  it('reaches an upstream by name through HTTP_PROXY', async () => {
    const env = { HTTP_PROXY: (await runProxy(origin)).url };

    expect(await python('http://orders/a', ['print(requests.get(url).text)'], env)).toBe('hello');

    expect(origin.requests).toMatchObject([{ url: '/a', headers: { host: 'orders' } }]);
  });
});
