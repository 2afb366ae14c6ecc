import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { cpuParent } from '../../bench/support/cgroups.js';
import { onCleanup } from '../support/cleanup.js';
import { ROOT, start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { eventually } from '../support/wait.js';

const TIMEOUT_MS = 180_000;
const SERVE = 'test/system/support/serve-latency-fleet.ts';

const read = (...path) => readFileSync(join(...path), 'utf8').trim();

function script(file, ...args) {
  const run = start(process.execPath, ['--import', 'tsx', file, ...args], { cwd: ROOT });
  // SIGKILL would leave its children and cgroups behind.
  onCleanup(() => {
    run.child.kill('SIGTERM');
    return run.exited;
  });
  return run;
}

/** The cgroups that hold a child of the process. */
function limitsUnder(pid) {
  const { version, folder } = cpuParent(read('/proc/self/mountinfo'), read('/proc/self/cgroup'));
  const isChild = (each) => each && read(`/proc/${each}/status`).includes(`PPid:\t${pid}\n`);
  return readdirSync(folder)
    .filter((name) => name.startsWith('plimsoll-bench-'))
    .map((name) => join(folder, name))
    .filter((cgroup) => isChild(read(cgroup, 'cgroup.procs')))
    .map((cgroup) => ({
      cgroup,
      limit:
        version === 2
          ? read(cgroup, 'cpu.max')
          : `${read(cgroup, 'cpu.cfs_quota_us')} ${read(cgroup, 'cpu.cfs_period_us')}`,
    }));
}

test.each([
  ['gunicorn', ['nginx-least-time', 'traefik', 'paired']],
  ['grpc', ['nginx', 'nginx-least-time', 'traefik', 'haproxy', 'envoy-orca', 'silent', 'paired']],
])(
  'each balancer serves a request from the %s fleet',
  async (scenario, contenders) => {
    const { child, exited } = script(SERVE, scenario, ...contenders);
    child.stdin.end();

    const stdout = contenders.map((name) => `${name}: 8 served\n`).join('');
    expect(await exited).toMatchObject({ code: 0, stdout });
  },
  TIMEOUT_MS,
);

// Only root may make a cgroup.
(process.getuid() === 0 ? test : test.skip).each([
  ['cpu-even', 'at the end', Array(6).fill(10_000), (child) => child.stdin.end(), 0],
  [
    'cpu-uneven',
    'at SIGINT',
    [12_500, 12_500, 12_500, 12_500, 5000, 5000],
    (child) => child.kill('SIGINT'),
    130,
  ],
])(
  'the pods of %s serve under CPU limits, which go %s',
  async (scenario, _, quotasUs, stop, code) => {
    const { child, output, exited } = script(SERVE, scenario, 'nginx-least-time');
    await eventually(() => expect(output.stdout + output.stderr).toMatch('8 served'), 120_000);
    const limits = await eventually(() => limitsUnder(child.pid));
    expect(limits.map(({ limit }) => limit).sort()).toEqual(quotasUs.map((us) => `${us} 100000`));

    stop(child);
    expect(await exited).toMatchObject({ code });
    expect(limits.filter(({ cgroup }) => existsSync(cgroup))).toEqual([]);
  },
  TIMEOUT_MS,
);

test(
  'the command says how long it will take, and reports and draws what it ran',
  async () => {
    const chart = tempFile('chart.svg', '');
    const args =
      '--scenarios gunicorn --contenders traefik,oracle --seed 1 --seconds 1 --warm-up 0';
    const run = script('bench/latency/main.ts', ...args.split(' '), '--chart', chart);
    const { code, stdout, stderr } = await run.exited;

    expect(stderr).toMatch(/^Runs: 1, which take about 1 min\.$/m);
    expect(stdout).toMatch(/^\| Traefik leasttime \| \d+ \/ \d+ \(1\.00\)/m);
    expect(read(chart)).toContain('Traefik leasttime');
    expect(code).toBe(0);
  },
  TIMEOUT_MS,
);
