import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { parseConfig } from '../../../src/config/load.js';
import { RateLimit } from '../../../src/pod/report/rate-limit.js';
import { cgroupCounter, cpuSignal, processCounter } from '../../../src/pod/report/signals/cpu.js';
import { sumOf } from '../../../src/pod/report/signals/gauge.js';
import { sourceOf, surroundingsOf } from '../../../src/pod/report/signals/index.js';
import { socketsSignal } from '../../../src/pod/report/signals/sockets.js';
import { tempFolder } from '../../support/files.js';
import { FakeClock, testRuntime } from '../../support/runtime.js';

/** Stands for `/`, with these files in it. */
function rootWith(files, root = tempFolder()) {
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content);
  }
  return root;
}

describe('auto', () => {
  const POD = { KUBERNETES_SERVICE_HOST: '192.0.2.1' };

  test.each([
    ['a sidecar with inbound', { inbound: true, env: POD }, 'requests'],
    ['a sidecar that shares its process namespace', { env: POD, first: 'pause' }, 'cpu'],
    ['the same on OpenShift', { env: POD, first: 'pod' }, 'cpu'],
    ['a sidecar that sees nothing', { env: POD }, undefined],
    ['a sidecar that may be in any container', {}, undefined],
    ['the agent in a pod', { agent: true, env: POD }, undefined],
    ['the agent on a host', { agent: true }, 'loadavg'],
  ])('%s', (_name, { inbound = false, agent = false, env = {}, first = 'node' }, source) => {
    const where = surroundingsOf(inbound, agent, env, rootWith({ 'proc/1/comm': `${first}\n` }));
    expect(sourceOf(parseConfig({}).report, where)).toBe(source);
  });
});

describe('cpu', () => {
  const stat = (ticks, started = 5) =>
    `7 (a) b (c) S ${'0 '.repeat(10)}${ticks} ${ticks} ${'0 '.repeat(6)}${started} 0`;

  test("counts the app's processes, as they come and go, and never this one", async () => {
    const root = rootWith({
      'proc/7/stat': stat(100),
      'proc/7/cmdline': 'app\0',
      [`proc/${process.pid}/stat`]: stat(1),
    });
    const [all, named] = [processCounter(undefined, root), processCounter(/^app/, root)];
    await Promise.all([all(), named()]);
    rootWith(
      {
        'proc/7/stat': stat(110),
        'proc/8/stat': stat(5),
        'proc/8/cmdline': 'cron\0',
        [`proc/${process.pid}/stat`]: stat(900),
      },
      root,
    );
    expect([(await all()).usedMs, (await named()).usedMs]).toEqual([300, 200]);
    rootWith({ 'proc/7/stat': stat(1, 99) }, root);
    expect((await named()).usedMs).toBe(20);
    await expect(processCounter(/^other/, root)()).rejects.toThrow('no process of the app');
  });

  test('leaves out what was started in this container from outside, as by kubectl exec', async () => {
    const processOf = (pid, cgroup, session, ticks) => ({
      [`proc/${pid}/cgroup`]: `0::${cgroup}\n`,
      [`proc/${pid}/stat`]: stat(ticks).replace('S 0 0 0', `S 0 0 ${session}`),
    });
    const root = rootWith({
      ...processOf('self', '/', 7, 0),
      ...processOf(8, '/../app', 8, 1),
      ...processOf(9, '/', 7, 10),
      ...processOf(10, '/', 10, 100),
    });
    expect((await processCounter(undefined, root)()).usedMs).toBe(220);
  });

  test.each([
    [
      '2, in a container',
      '0::/\n',
      { 'cpu.stat': 'usage_usec 3000\n', 'cpu.max': '50000 100000\n' },
      0.5,
    ],
    [
      '2, on a host',
      '0::/app.slice\n',
      { 'app.slice/cpu.stat': 'usage_usec 3000\n', 'app.slice/cpu.max': 'max 100000\n' },
      undefined,
    ],
    [
      '1',
      '3:cpu,cpuacct:/pod\n',
      {
        'cpuacct/cpuacct.usage': '3000000\n',
        'cpu/cpu.cfs_quota_us': '200000\n',
        'cpu/cpu.cfs_period_us': '100000\n',
      },
      2,
    ],
  ])('reads a cgroup of version %s', async (_name, membership, files, cores) => {
    const root = rootWith({ 'proc/self/cgroup': membership });
    rootWith(files, join(root, 'sys/fs/cgroup'));
    expect(await cgroupCounter(root)()).toEqual({ usedMs: 3, cores });
  });

  test('is a share of the limit, and unknown until it has been measured', async () => {
    const runtime = testRuntime(new FakeClock(), () => 0.5);
    const signal = cpuSignal(async () => ({ usedMs: 200, cores: 4 }), 0.5, runtime);
    await runtime.clock.advance(499);
    await expect(signal.read()).rejects.toThrow('still being measured');
    await runtime.clock.advance(1);
    expect(await signal.read()).toBe(0.8);
  });
});

test('sockets counts accepted connections and the accept queue, of the app alone', async () => {
  const row = (port, state, queued, inode) =>
    ` 0: 00:${port} 00:0 ${state} 0:${queued} 0:0 0 0 0 ${inode}\n`;
  const root = rootWith({
    'proc/net/tcp': `sl local\n${row('1F90', '0A', '2', 1)}${row('1F90', '01', '0', 2)}${row('1F90', '01', '9', 0)}${row('1F90', '06', '0', 0)}`,
    'proc/net/tcp6': `sl local\n${row('1F90', '01', '0', 3)}${row('C000', '01', '0', 4)}${row('1BE5', '0A', '7', 5)}`,
  });
  expect(await socketsSignal((port) => port !== 7141, root).read()).toBe(4);
  await expect(socketsSignal((port) => port === 1, root).read()).rejects.toThrow('nothing listens');
});

describe('a gauge', () => {
  const PAGE =
    '# TYPE jobs gauge\njobs{queue="a",note="x} 9"} 2 1700000000\njobs{queue="b"} 3.5e0\njobs_total 100\nbad NaN\nbare 4\n';
  const read = (name, labels = {}) =>
    sumOf(PAGE, { name, labels: new Map(Object.entries(labels)) });

  test('is the sum of the series that match', () => {
    expect([read('jobs'), read('jobs', { queue: 'a' }), read('bare')]).toEqual([5.5, 2, 4]);
  });

  test('that is missing or no number is an error, and not zero', () => {
    expect(() => read('job')).toThrow('no such series');
    expect(() => read('bad')).toThrow('not a number');
  });
});

test('the rate limit is for each client, refills, and has a bounded table', () => {
  const clock = new FakeClock();
  const limit = new RateLimit(10, clock);
  const allowed = (client) => Array.from({ length: 50 }).filter(() => limit.allows(client)).length;
  expect([allowed('a'), allowed('b')]).toEqual([10, 10]);
  clock.tick(300);
  expect(allowed('a')).toBe(3);
  for (let i = 0; i < 30_000; i++) limit.allows(`client ${i}`);
  expect(limit.size).toBe(10_000);
});
