import { constants } from 'node:http2';
import { Tap } from '../../src/observe/admin/tap.js';
import { http2Client, send, send2 } from '../support/clients.js';
import { plimsoll } from '../support/command.js';
import { filtered, GRPC, skippingClock } from '../support/filters.js';
import { endCall, MESSAGE } from '../support/grpc.js';
import { FakeClock } from '../support/runtime.js';
import { deadAddress, http2Server, recordingServer } from '../support/servers.js';
import { proxyTo } from '../support/sidecar.js';
import { eventually, gate } from '../support/wait.js';

async function tapping({ admin }, ...flags) {
  const run = plimsoll(['tap', '--admin', admin, ...flags]);
  await eventually(() => expect(run.output.stderr).toContain('Ctrl-C'));
  const until = (wanted) =>
    eventually(() => (expect(run.output.stdout).toMatch(wanted), run.output.stdout));
  return { ...run, until };
}

test('it shows each try with its time and why its backend was chosen, and no secret', async () => {
  const [dead, live] = [await deadAddress(), await recordingServer()];
  const sidecar = await proxyTo([dead, live], { policy: 'round-robin' });
  const [text, json] = [await tapping(sidecar), await tapping(sidecar, '--json')];
  for (const path of ['/a', '/b'])
    await send(sidecar.proxy, `${path}?key=hunter2`, { auth: 'u:hunter2' });

  const shown = await text.until(/GET \/b {2}200/);
  expect(shown).toMatch(RegExp(`try 1 .*${dead} +connection refused after .*its turn`));
  expect(shown).toMatch(RegExp(`try 2 .*${live.address} +200 after .*not yet tried`));
  const lines = await json.until(/"\/b".*\n/);
  expect(JSON.parse(lines.split('\n')[0])).toMatchObject({
    path: '/a',
    upstream: 'orders',
    backend: live.address,
  });
  expect(shown + lines).not.toContain('hunter2');
  text.child.kill('SIGINT');
  expect((await text.exited).code).toBe(0);
});

test('it leaves out the hash of a signed link, and names the filter that refused', async () => {
  const it = await filtered(
    { signedLink: { secret: 'mySecret', form: 'nginx' } },
    { place: 'inbound' },
  );
  const { until } = await tapping(it);
  await it.ask('/p/a53bee08a4bf0bbea978ddf736363a12/index.html');
  await it.ask('/other');
  expect(await until(/403.*signedLink/)).toContain('GET /p/index.html  200');
});

test('it shows the status of a gRPC call, and picks it by the HTTP status that it counts as', async () => {
  const app = await http2Server((stream, headers) => endCall(stream, headers[':path'].slice(1)));
  const sidecar = await proxyTo(app);
  const { until } = await tapping(sidecar, '--status', '5xx');
  for (const path of ['/0', '/5', '/13'])
    await send2(http2Client(sidecar.proxy), { ...GRPC, ':path': path }, MESSAGE);
  expect((await until('/13')).match(/POST.*gRPC \w+/g)).toEqual(['POST /13  200  gRPC INTERNAL']);
});

test('a call that its client leaves at the deadline is picked as a time-out', async () => {
  const [arrived, clock] = [gate(), skippingClock()];
  const it = await filtered([], { app: await http2Server(() => arrived.open()), clock });
  const { until } = await tapping(it, '--status', '5xx');
  const stream = http2Client(it.address).request({ ...GRPC, 'grpc-timeout': '2S' });
  stream.on('error', () => undefined).end(MESSAGE);
  await arrived.opened;
  clock.skip(2000);
  stream.close(constants.NGHTTP2_CANCEL);
  expect(await until('POST')).toContain('gRPC DEADLINE_EXCEEDED');
});

test('its flags choose the requests', async () => {
  const app = await recordingServer('', ({ url }, response) =>
    response.writeHead(Number(url.slice(1))).end(),
  );
  const sidecar = await proxyTo(app);
  const errors = await tapping(
    sidecar,
    '--upstream',
    'orders',
    '--status',
    '5xx',
    '--status',
    '404',
  );
  const slow = await tapping(sidecar, '--slower-than', '1h');
  for (const path of ['/200', '/404', '/403', '/503']) await send(sidecar.proxy, path);
  expect((await errors.until(/\/503/)).match(/GET \S+/g)).toEqual(['GET /404', 'GET /503']);
  slow.child.kill('SIGTERM');
  expect((await slow.exited).stdout).toBe('');
});

test.each([
  ['--upstream', 'other', 'known: orders'],
  ['--status', 'bad', 'a status or a range'],
  ['--slower-than', '5', 'a duration with a unit'],
])('%s %s is refused', async (flag, value, message) => {
  const { admin } = await proxyTo(await deadAddress());
  const { code, stderr } = await plimsoll(['tap', '--admin', admin, flag, value]).exited;
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});

test('a reader that falls behind costs a bounded list, and nothing once it has gone', async () => {
  const clock = new FakeClock();
  const tap = new Tap(() => new Map(), clock);
  const request = {
    method: 'GET',
    target: '/',
    fields: [],
    peer: { ip: '::1', trusts: () => false },
  };
  expect(tap.follow(request, 'a')).toBeUndefined();
  const id = tap.open({});
  for (let i = 0; i < 1500; i++) tap.follow(request, 'a').onOver({ status: 200, tries: 0 });
  const { requests, dropped } = tap.collect(id);
  expect([requests.length, dropped]).toEqual([1000, 500]);
  await clock.advance(5000);
  expect([tap.follow(request, 'a'), tap.collect(id)]).toEqual([undefined, undefined]);
});

test.each(['tap', 'prestop'])('%s does not take an app for the admin port', async (command) => {
  const { address } = await recordingServer('fine');
  expect(await plimsoll([command, '--admin', address]).exited).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('is that its admin port?'),
  });
});
