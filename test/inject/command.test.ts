import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { plimsoll } from '../support/command.js';
import { tempFile, tempFolder } from '../support/files.js';
import { CONFIG, DEPLOYMENT, inject } from './support.js';

function run(args, input, env = {}) {
  const { child, exited } = plimsoll(['inject', ...args], { env });
  child.stdin.on('error', () => undefined).end(input);
  return exited;
}

const configured = () => ['--config', tempFile('c.yaml', CONFIG), '--image', 'i:1'];
const INJECTED = inject(DEPLOYMENT, { image: 'i:1' });

test('a file goes in, only YAML comes out, and --remove on standard input undoes it', async () => {
  const added = await run([tempFile('web.yaml', DEPLOYMENT), ...configured()]);
  expect(added).toEqual({ code: 0, stdout: INJECTED, stderr: '' });
  expect(await run(['--remove', '-'], INJECTED)).toEqual({ ...added, stdout: DEPLOYMENT });
});

test('--fail-if-none stops a pipeline in which nothing gets the sidecar', async () => {
  const args = ['-', ...configured(), '--fail-if-none'];
  expect(await run(args, DEPLOYMENT)).toMatchObject({ code: 0, stdout: INJECTED });
  expect(await run(args, 'kind: Service\n')).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining('no sidecar was injected'),
  });
});

test('what a variable holds is never read', async () => {
  const config = 'readiness: { checks: [{ type: postgres, url: "${DATABASE_URL}" }] }';
  const { code, stdout, stderr } = await run(['-'], DEPLOYMENT, {
    PLIMSOLL_CONFIG: tempFile('c.yaml', config),
    DATABASE_URL: 'postgres://app:hunter2@db/app',
  });
  expect(code).toBe(0);
  expect(stdout).toContain(config);
  expect(stderr).toContain('needs DATABASE_URL');
  expect(stdout + stderr).not.toContain('hunter2');
});

const utf16 = (text) => Buffer.from(text, 'utf16le');

test.each([
  ['UTF-8 with a mark', `\ufeff${DEPLOYMENT}`, `\ufeff${INJECTED}`],
  ['UTF-16LE', utf16(`\ufeff${DEPLOYMENT}`), INJECTED],
  ['UTF-16BE with no mark', utf16(DEPLOYMENT).swap16(), INJECTED],
  ['CR', DEPLOYMENT.replaceAll('\n', '\r'), INJECTED],
])('%s reads as a clean file does', async (_how, input, stdout) => {
  expect(await run(['-', ...configured()], input)).toMatchObject({ code: 0, stdout });
});

test('large output is whole for a reader that takes its time', async () => {
  const text = `# ${'x'.repeat(4e6)}\n${DEPLOYMENT}`;
  const { child, exited } = plimsoll(['inject', tempFile('web.yaml', text), ...configured()]);
  // Longer than the command waits for other output to drain. A slow machine only adds to it.
  child.stdout.once('data', () => {
    child.stdout.pause();
    setTimeout(() => child.stdout.resume(), 300);
  });
  const { code, stdout } = await exited;
  expect([code, stdout.length]).toEqual([0, text.length - DEPLOYMENT.length + INJECTED.length]);
});

test.each(
  [
    [[], '', 'takes files or folders'],
    [['-', '--image', ''], '', '--image takes'],
    [['-', '--calls', 'a=b'], '', '--calls goes with --auto'],
    [['missing.yaml'], '', 'missing.yaml: cannot read the file (ENOENT)'],
    [['-'], `${DEPLOYMENT}---\na: b: c\n`, 'stdin:20: not valid YAML'],
    [['-'], Buffer.from('# caf\xe9\n', 'latin1'), 'not UTF-8 or UTF-16'],
    [['-'], Buffer.alloc(9 * 1024 * 1024, '#'), 'larger than 8 MiB'],
  ].map(([args, input, message]) => [message, args, input]),
)('exits 2 with no output: %s', async (message, args, input) => {
  expect(await run(args, input)).toEqual({
    code: 2,
    stdout: '',
    stderr: expect.stringContaining(message),
  });
});

describe('several files', () => {
  const SERVICE = JSON.stringify({
    apiVersion: 'v1',
    kind: 'Service',
    metadata: { name: 'web', namespace: 'shop' },
    spec: { selector: { app: 'web' }, ports: [{ name: 'http', port: 8080 }] },
  });
  const folderWith = (files) => {
    const folder = tempFolder();
    mkdirSync(join(folder, 'web'));
    for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
    return folder;
  };

  test('a folder is read as one stream, without the files that are not for a cluster', async () => {
    const folder = folderWith({
      'a.json': SERVICE,
      'kustomization.yaml': 'apiVersion: kustomize.config.k8s.io/v1beta1\nkind: Kustomization\n',
      'notes.txt': 'a: b: c',
      'web/web.yml': `\ufeff${DEPLOYMENT}`,
    });
    const { code, stdout, stderr } = await run(['--auto', folder, '--image', 'i:1']);
    expect(code).toBe(0);
    expect(stderr).toMatch(/^WORKLOAD +INBOUND.*\nweb +8080.*kustomization\.yaml: left out/s);
    expect((await run(['--remove', '-'], stdout)).stdout).toBe(
      `---\n${SERVICE}\n---\n${DEPLOYMENT}`,
    );
  });

  test('a mistake has the line of its own file', async () => {
    const folder = folderWith({ 'a.yaml': DEPLOYMENT, 'b.yaml': 'kind: Pod\nspec: b: c\n' });
    const files = ['a.yaml', 'b.yaml'].map((name) => join(folder, name));
    expect((await run(files)).stderr).toContain('b.yaml:2: not valid YAML');
  });
});
