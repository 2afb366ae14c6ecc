import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ROOT } from '../../support/command.js';

// Envoy's launcher in bin/ works only with its folder on Python's path, so the binary comes first.
const TOOLS = ['pypi/envoy/_bin', 'pypi/bin', 'conda/bin', 'go/bin'].map((folder) =>
  join(ROOT, '.tools', folder),
);
const SYSTEM = [...process.env.PATH.split(delimiter), '/usr/local/sbin', '/usr/sbin', '/sbin'];

// Tests rely on the installed version of these, so the machine's own never stands in.
const PINNED = [
  'envoy',
  'helm',
  'kubectl',
  'kube-apiserver',
  'kubernetes-validate',
  'h2spec',
  'otelcol',
  'client',
  'server',
];

/** The path of a program that system tests need. A missing one fails the test. */
export function program(name) {
  const folders = PINNED.includes(name) ? TOOLS : [...TOOLS, ...SYSTEM];
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  if (!path) throw new Error(`${name} is missing: run scripts/install-test-tools.sh`);
  return path;
}
