import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Balancer, createCheck, HealthMonitor } from '../../src/index.js';
import { ROOT, start } from '../support/command.js';
import { tempFolder } from '../support/files.js';
import { recordingServer } from '../support/servers.js';
import { eventually } from '../support/wait.js';

/** A project that has the built package as a dependency. */
function projectWith(files) {
  const cwd = tempFolder();
  mkdirSync(join(cwd, 'node_modules'));
  symlinkSync(ROOT, join(cwd, 'node_modules/plimsoll'));
  symlinkSync(join(ROOT, 'node_modules/@types'), join(cwd, 'node_modules/@types'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(cwd, name), content);
  return (...args) => start(process.execPath, args, { cwd }).exited;
}

const EXAMPLES = [
  ...readFileSync(join(ROOT, 'docs/reference/library.md'), 'utf8').matchAll(
    /^## (.*?)\n.*?^```js\n(.*?)^```/gms,
  ),
];

test.each(EXAMPLES.map(([, title, code]) => [title, code]))(
  'the example "%s" prints what its comment says',
  async (_title, code) => {
    const { address } = await recordingServer();
    const stdout = `${/console\.log.*\/\/ (.*)/.exec(code)[1]}\n`;
    expect(await projectWith({ 'example.mjs': code })('example.mjs', address)).toEqual({
      code: 0,
      stdout,
      stderr: '',
    });
  },
);

test('the surface is small, and can be required', async () => {
  const { stdout } = await projectWith({})('-p', 'Object.keys(require("plimsoll")).sort().join()');
  expect(stdout).toBe('Balancer,HealthMonitor,createCheck,createDispatcher\n');
});

test('its types accept good use and refuse bad, as a module of either kind', async () => {
  const code = `import { Balancer, createCheck, HealthMonitor } from 'plimsoll';
    const check = createCheck({ type: 'redis', url: 'redis://db.example' });
    new HealthMonitor(check, { interval: '1s' }).on('change', ({ state }) => state.length);
    new Balancer({ servers: ['a:1'] }).pick()?.done(200);
    // @ts-expect-error
    createCheck({ type: 'tcp' });
    // @ts-expect-error
    new HealthMonitor(check, { interval: 5 });`;
  const node = projectWith({ 'use.mts': code, 'use.cts': code });
  const flags = ['--noEmit', '--strict', '--module', 'node16', '--types', 'node'];
  expect(
    await node(require.resolve('typescript/bin/tsc'), ...flags, 'use.mts', 'use.cts'),
  ).toMatchObject({ code: 0, stdout: '' });
});

test('a mistake in options names its key, and ${…} is only text', () => {
  expect(() => createCheck({ type: 'tcp', address: 'nope' })).toThrow(
    'address: expected an address',
  );
  expect(() => new Balancer({ policy: 'best' })).toThrow(TypeError);
  expect(() =>
    createCheck({ type: 'redis', address: 'db.example:1', password: '${x}' }),
  ).not.toThrow();
});

test("a monitor emits each change once, and takes a throw from the caller's check as a failure", async () => {
  const results = [true, true, false, false, false, true];
  const run = async () =>
    (results.shift() ?? true) ? { ok: true, detail: 'up' } : Promise.reject(new Error('down'));
  const monitor = new HealthMonitor(
    { run, close: async () => undefined },
    { interval: '1ms', fall: 2 },
  );
  const changes = [];
  monitor.on('change', (change) => changes.push(Object.values(change).join(' ')));
  await monitor.start();
  await eventually(() =>
    expect(changes).toEqual([
      'unknown healthy up',
      'healthy unhealthy down',
      'unhealthy healthy up',
    ]),
  );
  await monitor.stop();
});

test('a balancer follows load, health, failures and the set', () => {
  const balancer = new Balancer({
    servers: ['a:1', 'b:1'],
    policy: 'lowest-report',
    strict: true,
    passive: { maxFails: 1 },
  });
  const next = (end = 'done') => {
    const lease = balancer.pick();
    lease?.[end]();
    return lease?.address;
  };
  balancer.reportLoad('a:1', 9, 60_000);
  balancer.reportLoad('b:1', 1, 60_000);
  expect([next('cancel'), next('fail'), next()]).toEqual(['b:1', 'b:1', 'a:1']);
  balancer.setHealthy('a:1', false);
  expect(next()).toBe('b:1');
  balancer.setServers(['a:1']);
  expect(next()).toBeUndefined();
});
