import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { containerOf, memoryLimit } from '../../src/support/process-memory.js';
import { tempFile, tempFolder } from './files.js';
import { FakeClock } from './runtime.js';
import { eventually } from './wait.js';

const MIB = 1 << 20;
const V1_UNLIMITED = '9223372036854771712';

function machine(membership, files) {
  const root = tempFolder();
  const all = Object.entries(files).map(([name, text]) => [`sys/fs/cgroup/${name}`, text]);
  for (const [name, text] of [['proc/self/cgroup', membership], ...all]) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), `${text}\n`);
  }
  return root;
}

test.each([
  ['v2, in its own namespace', '0::/', { 'memory.max': 500 }, 500],
  ['v2, with no limit', '0::/', { 'memory.max': 'max' }, undefined],
  ["v2, in the host's namespace", '0::/pods/a', { 'pods/a/memory.max': 500 }, 500],
  ['v2, limited above', '0::/pods/a', { 'pods/a/memory.max': 'max', 'pods/memory.max': 700 }, 700],
  ['v2, tighter above', '0::/pods/a', { 'pods/a/memory.max': 900, 'pods/memory.max': 700 }, 700],
  [
    'v1, mounted at the top',
    '4:memory:/pods/a\n0::/',
    { 'memory/memory.limit_in_bytes': 500 },
    500,
  ],
  ['v1, with no limit', '4:memory:/', { 'memory/memory.limit_in_bytes': V1_UNLIMITED }, undefined],
  [
    'v1, with a colon in its path',
    '4:cpu,memory:/a:b',
    { 'memory/a:b/memory.limit_in_bytes': 5 },
    5,
  ],
  ['no cgroups', '', {}, undefined],
])("the container's limit is found: %s", (_name, membership, files, bytes) => {
  expect(containerOf(machine(membership, files))?.limitBytes).toBe(bytes);
});

test("a setting goes before the container's limit, and a tiny container's is taken for more", () => {
  const limitOf = (set, limitBytes) =>
    memoryLimit(set, new FakeClock(), { limitBytes }).bytes / MIB;
  expect([
    limitOf(300 * MIB, 512 * MIB),
    limitOf(undefined, 512 * MIB),
    limitOf(undefined, 128 * MIB),
  ]).toEqual([300, 512, 176]);
});

test("with cgroup v2, the kernel's socket buffers count", async () => {
  const statFile = tempFile('memory.stat', `anon 1\nsock ${2 ** 40}\nshmem 0\n`);
  const { gauge } = memoryLimit(undefined, new FakeClock(), { limitBytes: 512 * MIB, statFile });
  await eventually(() => expect(gauge.read().usedBytes).toBeGreaterThan(2 ** 40));
});
