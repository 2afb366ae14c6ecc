import manifest from '../../package.json';
import { send } from '../support/clients.js';
import { plimsoll, runSidecar } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { httpServer, recordingServer } from '../support/servers.js';
import { eventually, gate } from '../support/wait.js';

const PORT_FLAGS = ['--listen', '--probes-listen', '--admin-listen'];

test('--version and --help', async () => {
  expect(await plimsoll(['--version']).exited).toMatchObject({
    code: 0,
    stdout: `${manifest.version}\n`,
  });
  expect(await plimsoll(['run', '--help']).exited).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('plimsoll validate'),
  });
});

test.each([
  [[], 'nothing to do'],
  [['frobnicate'], 'unknown command "frobnicate"'],
  [['--frobnicate'], '--frobnicate'],
  [['--config'], '--config'],
  [['--config', 'missing.yaml'], 'missing.yaml: cannot read the file'],
  [['--upstream', 'orders'], 'NAME=ADDR'],
  [['--upstream', 'orders=nope'], '--upstream: upstreams.orders.servers[0]'],
  [['--service', 'orders'], 'needs Kubernetes credentials'],
  [['--target', 'http://a', '--target', 'http://b'], '--target may be given only once'],
  [['validate'], 'give --config'],
  [['demo', '--duration', '5'], '--duration'],
])('%j exits 2, and says why with no stack trace', async (args, message) => {
  const { code, stdout, stderr } = await plimsoll(args).exited;
  expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
  expect(stderr).toContain(message);
  expect(stderr).not.toMatch(/^\s+at /m);
});

test('validate opens no port and needs no cluster', async () => {
  const taken = await recordingServer();
  const file = tempFile(
    'a.yaml',
    `probes: { listen: "${taken.address}" }\nupstreams: { a: { service: a } }`,
  );
  expect(await plimsoll(['validate', '--config', file]).exited).toEqual({
    code: 0,
    stdout: 'ok: 1 listener, 1 upstream, 0 readiness checks\n',
    stderr: '',
  });
});

test.each(PORT_FLAGS)('%s on a port in use exits 1, and names it', async (flag) => {
  const { address } = await recordingServer();
  const ports = PORT_FLAGS.flatMap((each) => [each, each === flag ? address : '127.0.0.1:0']);
  const args = ['--upstream', `a=${address}`, ...ports];
  const { code, stderr } = await plimsoll(args).exited;
  expect(code).toBe(1);
  expect(stderr).toMatch(new RegExp(`^plimsoll: cannot listen on ${address} .*already in use\n$`));
});

test('on SIGTERM readiness fails, the request in flight finishes, and it exits 0', async () => {
  const held = gate();
  const backend = await httpServer((_request, response) => held.open(response));
  const run = await runSidecar({
    upstreams: { orders: { servers: [backend.address], load: false } },
  });
  const answer = send(run.proxy);
  const response = await held.opened;

  run.child.kill('SIGTERM');
  await eventually(async () => expect((await send(run.probes, '/readyz')).status).toBe(503));
  expect((await send(run.probes, '/livez')).status).toBe(200);
  response.end('finished');
  expect((await answer).body).toBe('finished');
  expect(await run.exited).toMatchObject({ code: 0, stderr: '' });
  expect(run.logs().at(-1)).toMatchObject({ level: 'info', msg: 'stopped' });
});

test('on SIGUSR2 callers are sent elsewhere, and it goes on serving', async () => {
  const inbound = [{ listen: '127.0.0.1:0', app: (await recordingServer()).address }];
  const { child, logs } = await runSidecar({ inbound });
  const [address] = logs().find(({ msg }) => msg === 'started').inbound;
  const ask = () => send(address, '/', { headers: { Connection: 'keep-alive' } });
  expect((await ask()).headers.connection).not.toBe('close');
  child.kill('SIGUSR2');
  await eventually(async () =>
    expect(await ask()).toMatchObject({ body: 'ok', headers: { connection: 'close' } }),
  );
});

test('the demo tells its story in plain lines, and ends with what it measured', async () => {
  const { code, stdout } = await plimsoll(['demo', '--duration', '3s']).exited;
  expect(code).toBe(0);
  expect(stdout).not.toContain('\x1b');
  expect(stdout).toMatch(/slows down.*dies.*returns.*refuse.*serves again.*not ready.*\| ready/s);
  const [, total] = /^Summary: (\d+) requests in \S+, 0 failed/m.exec(stdout);
  const byBackend = [...stdout.matchAll(/^pod-\w +(\d+) /gm)].map(([, count]) => Number(count));
  expect(byBackend.reduce((sum, count) => sum + count)).toBe(Number(total));
});

test('the demo ends when its reader has gone', async () => {
  const { child, exited } = plimsoll(['demo']);
  child.stdout.once('data', () => child.stdout.destroy());
  expect((await exited).code).toBe(0);
});

test('starting runs no lazy getter of node:http, since some load a second HTTP client', async () => {
  const preload = tempFile(
    'spy.cjs',
    `Object.defineProperty(require('node:http'), 'globalAgent', { get: () => console.error('ran') });`,
  );
  const { output } = await runSidecar({}, { env: { NODE_OPTIONS: `--require ${preload}` } });
  expect(output.stderr).toBe('');
});
