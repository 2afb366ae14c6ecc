import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import { ROOT } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { sha256, startOrigin } from './support/origin.js';
import { program } from './support/programs.js';
import { runProxy, runTlsProxy } from './support/proxy.js';
import { run } from './support/run.js';

// A home that lasts keeps Go's build cache, without which it compiles its whole library.
const HOME = join(ROOT, '.tools/go');
const CLIENT = join(HOME, 'client');
const BUILD_TIMEOUT_MS = 300_000;

beforeAll(async () => {
  const source = join(__dirname, 'support/scripts/client.go');
  const env = { HOME, CGO_ENABLED: '0', GOTOOLCHAIN: 'local' };
  await run(program('go'), ['build', '-o', CLIENT, source], { env });
}, BUILD_TIMEOUT_MS);

let origin;
beforeEach(async () => {
  origin = await startOrigin();
});

const go = async (args, env) => JSON.parse(await run(CLIENT, args, { env }));

describe.each([
  ['HTTP/1.1', runProxy],
  ['HTTP/2.0', runTlsProxy],
])("Go's client, speaking %s,", (protocol, runIt) => {
  async function request(path, ...flags) {
    const { url, caFile } = await runIt(origin);
    return go([...flags, url + path], { SSL_CERT_FILE: caFile });
  }

  it('unpacks a compressed answer', async () => {
    expect(await request('/gzip')).toMatchObject({ protocol, body: 'unpacked', whole: true });
  });

  it('streams an upload and gets the same bytes back', async () => {
    const text = randomBytes(1 << 20).toString('hex');

    const { body, whole } = await request('/echo', '-upload', tempFile('up', text));

    expect([sha256(body), whole]).toEqual([sha256(text), true]);
  });

  it('sends and receives trailers', async () => {
    const result = await request('/trailers', '-upload', tempFile('up', 'a'), '-trailer', 'there');

    expect(result).toMatchObject({ status: 200, trailer: 'there and back' });
  });

  it('gets an error when the backend cuts a body short', async () => {
    expect(await request('/cut')).toMatchObject({ status: 200, whole: false });
  });
});

it("lets Go's client reach an upstream by name through HTTP_PROXY", async () => {
  const { url } = await runProxy(origin);

  expect(await go(['http://orders/a'], { HTTP_PROXY: url })).toMatchObject({ body: 'hello' });

  expect(origin.requests).toMatchObject([{ url: '/a', headers: { host: 'orders' } }]);
});
