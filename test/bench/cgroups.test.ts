import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CpuLimit, cpuParent } from '../../bench/support/cgroups.js';
import { tempFolder } from '../support/files.js';

const unified = (point) => `30 23 0:26 / ${point} rw shared:4 - cgroup2 cgroup2 rw\n`;

test('with v1, limits go under the own cgroup of the cpu hierarchy', () => {
  const mounts = [
    unified('/cg/unified'),
    '31 23 0:27 /box /cg/cpuset rw - cgroup cgroup rw,cpuset\n',
    '32 23 0:28 /box /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n',
  ].join('');
  expect(cpuParent(mounts, '3:cpuset:/box\n2:cpu,cpuacct:/box/job\n0::/\n')).toEqual({
    version: 1,
    folder: '/cg/cpu,cpuacct/job',
  });
});

test('with v2, they go under the nearest cgroup that hands the cpu controller down', () => {
  const root = tempFolder();
  mkdirSync(join(root, 'user/shell'), { recursive: true });
  const handDown = (path, text) => writeFileSync(join(root, path, 'cgroup.subtree_control'), text);
  const parent = () => cpuParent(unified(root), '0::/user/shell\n');
  handDown('user/shell', '\n');
  handDown('user', 'cpuset memory\n');
  expect(parent).toThrow('has cpu in its cgroup.subtree_control');

  handDown('', 'memory cpu\n');
  expect(parent()).toEqual({ version: 2, folder: root });
});

test.each([
  [1, { 'cpu.cfs_period_us': '100000', 'cpu.cfs_quota_us': '12500' }],
  [2, { 'cpu.max': '12500 100000' }],
])('a limit is written as v%d has it', async (version, files) => {
  const limit = new CpuLimit({ version, folder: tempFolder() });
  await limit.apply(42, 0.125);
  for (const [name, text] of Object.entries({ ...files, 'cgroup.procs': '42' })) {
    expect(readFileSync(join(limit.folder, name), 'utf8')).toBe(text);
  }
});

test('where no cgroup can be made, the error says what to do', () => {
  expect(() => new CpuLimit({ version: 2, folder: join(tempFolder(), 'none') })).toThrow(
    /^cannot make a cgroup with a CPU limit \(.*ENOENT.*\): run as root/,
  );
});
