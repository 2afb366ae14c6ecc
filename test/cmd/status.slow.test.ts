import { send } from '../support/clients.js';
import { plimsoll, runSidecar } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { deadAddress, recordingServer } from '../support/servers.js';
import { FREE, proxyTo } from '../support/sidecar.js';
import { eventually } from '../support/wait.js';

const guarded = async () =>
  proxyTo(await recordingServer(), {}, { admin: { ...FREE, token: 'sesame' } });

test('into a pipe it prints a plain table, or with --json the status', async () => {
  const pod = await recordingServer();
  const { admin } = await proxyTo(pod);

  const table = await plimsoll(['status', '--admin', admin]).exited;
  expect(table).toMatchObject({ code: 0, stderr: '', stdout: expect.not.stringContaining('\x1b') });
  expect(table.stdout).toMatch(new RegExp(`^ +${pod.address} +healthy`, 'm'));

  const { stdout } = await plimsoll(['status', '--json', '--admin', `http://${admin}/`]).exited;
  expect(JSON.parse(stdout).upstreams[0].backends).toMatchObject([{ address: pod.address }]);
});

test('--watch --json gives a line each time, outlasts the sidecar, and ends at a signal', async () => {
  const { admin, sidecar } = await proxyTo(await recordingServer());
  const { child, output, exited } = plimsoll(['status', '--watch', '--json', '--admin', admin]);
  await eventually(() => expect(output.stdout).toMatch(/^(\{"ready":true,.*\}\n){2}/));
  await sidecar.close();
  await eventually(() => expect(output.stderr).toContain('cannot ask the sidecar'));
  child.kill('SIGINT');
  expect((await exited).code).toBe(0);
});

test('--watch ends when its reader has gone', async () => {
  const { admin } = await proxyTo(await recordingServer());
  const { child, exited } = plimsoll(['status', '--watch', '--admin', admin]);
  child.stdout.once('data', () => child.stdout.destroy());
  expect(await exited).toMatchObject({ code: 0, stderr: '' });
});

test.each([
  ['nothing', deadAddress, 1, 'connection refused'],
  ['another server', async () => (await recordingServer()).address, 1, 'is that its admin port?'],
  ['a port with a token', async () => (await guarded()).admin, 1, 'set PLIMSOLL_ADMIN_TOKEN'],
  ['no address', () => 'nonsense', 2, '--admin takes HOST:PORT'],
])('aimed at %s, it says so', async (_, address, code, words) => {
  expect(await plimsoll(['status', '--admin', await address()]).exited).toEqual({
    code,
    stdout: '',
    stderr: expect.stringContaining(words),
  });
});

describe.each(['status', 'prestop'])('%s', (command) => {
  test('takes the port and the token from the configuration', async () => {
    const { admin: listen } = await guarded();
    const run = (token) => {
      const file = tempFile('plimsoll.json', JSON.stringify({ admin: { listen, token } }));
      return plimsoll([command], { env: { PLIMSOLL_CONFIG: file } }).exited;
    };
    expect(await run('sesame')).toMatchObject({ code: 0, stderr: '' });
    expect(await run('barley')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('it refused the token'),
    });
  });

  test('reaches a sidecar whose file has been spoiled since it started', async () => {
    const env = {
      PLIMSOLL_CONFIG: tempFile('plimsoll.yaml', 'upstreams: ['),
      PLIMSOLL_ADMIN_LISTEN: (await guarded()).admin,
      PLIMSOLL_ADMIN_TOKEN: 'sesame',
    };
    expect(await plimsoll([command], { env }).exited).toMatchObject({
      code: 0,
      stderr: expect.stringContaining('plimsoll.yaml cannot be used'),
    });
  });
});

test('it names the pod and the version, and says when the ejection cap is reached', async () => {
  const orders = {
    servers: [await deadAddress(), await deadAddress()],
    load: false,
    passive: { maxFails: 1 },
  };
  const { admin, proxy, probes, logs } = await runSidecar(
    { upstreams: { orders } },
    { env: { HOSTNAME: 'shop-1' } },
  );
  await send(proxy);
  const { version } = logs().find(({ msg }) => msg === 'started');
  const { stdout } = await plimsoll(['status', '--admin', admin]).exited;
  expect(stdout).toContain(`Pod shop-1, Plimsoll ${version}\n`);
  expect(stdout).toContain('The ejection cap of 1 is reached');
  expect((await send(probes, '/metrics')).body).toContain(
    `plimsoll_build_info{version="${version}"} 1`,
  );
});
