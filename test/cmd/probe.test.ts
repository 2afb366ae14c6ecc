import { plimsoll } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { deadAddress, recordingServer } from '../support/servers.js';
import { proxyTo } from '../support/sidecar.js';

const probe = (args, options?) =>
  plimsoll(['probe', '--readiness-timeout', '30s', ...args], options).exited;

test('it checks the URLs, and exits 0 if all pass', async () => {
  const { url, address } = await recordingServer();
  expect(await probe([`${url}/a`, `tcp://${address}`])).toEqual({
    code: 0,
    stdout: `- GET ${url}/a returned 200\n- TCP ${address} connected\n\nok\n`,
    stderr: '',
  });
});

test.each(['redis', 'postgres', 'mysql'])(
  'it exits 1 if %s fails, and shows no password',
  async (scheme) => {
    const { code, stdout, stderr } = await probe(
      [`${scheme}://me:\${PASSWORD}@${await deadAddress()}`],
      { env: { PASSWORD: 'hunter2' } },
    );
    expect({ code, stderr }).toEqual({ code: 1, stderr: '' });
    expect(stdout).toMatch(/connection refused\n\nfailed\n$/);
    expect(stdout).not.toContain('hunter2');
  },
);

test('with no URL it runs the configured checks, and asks the running sidecar about upstreams', async () => {
  const app = await recordingServer();
  const { admin } = await proxyTo(app);
  const config = {
    admin: { listen: admin },
    upstreams: { orders: { servers: [app.address] } },
    readiness: {
      target: app.url,
      checks: [
        { path: '/slow', interval: '1m' },
        { type: 'upstream', upstream: 'orders' },
      ],
    },
  };
  const env = { PLIMSOLL_CONFIG: tempFile('plimsoll.json', JSON.stringify(config)) };
  expect((await probe([], { env })).stdout).toBe(
    '- GET /slow returned 200\n- upstream orders has 1 of 1 backends healthy\n\nok\n',
  );
});

test.each([[[]], [['ftp://127.0.0.1/']]])('%j is a usage error', async (args) => {
  expect((await probe(args)).code).toBe(2);
});
