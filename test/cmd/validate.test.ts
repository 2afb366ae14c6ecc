import { parse } from 'yaml';
import { parseConfig } from '../../src/config/load.js';
import { plimsoll } from '../support/command.js';
import { tempFile } from '../support/files.js';

const validate = (settings, flags = [], env = {}) =>
  plimsoll(['validate', '-c', tempFile('a.json', JSON.stringify(settings)), ...flags], { env })
    .exited;

test('a warning fails only with --strict', async () => {
  const settings = { readiness: { target: 'http://127.0.0.1:8080' } };
  const stderr = expect.stringContaining('warning: readiness.target');
  expect(await validate(settings)).toMatchObject({ code: 0, stderr });
  expect(await validate(settings, ['--strict'])).toMatchObject({ code: 2, stderr });
  expect(await validate(settings, ['--strict', '--check', '/'])).toMatchObject({
    code: 0,
    stderr: '',
  });
});

test('--offline passes over what only the pod has, and still finds mistakes and warnings', async () => {
  const guarded = { upstream: 'a', auth: { basic: { file: '/no/file' } } };
  const routes = [guarded, { upstream: 'a' }, { upstream: 'a' }];
  const settings = {
    listeners: [
      { listen: ':8443', upstream: 'a', tls: { cert: '/no/a.crt', key: '/no/a.key' }, routes },
    ],
    upstreams: { a: { servers: ['${SERVER}'] } },
    readiness: { checks: [{ type: 'postgres', url: '${DATABASE_URL}' }] },
  };
  expect((await validate(settings)).code).toBe(2);
  const { code, stdout, stderr } = await validate(settings, ['--offline']);
  expect([code, stdout]).toEqual([0, expect.stringMatching(/^ok/)]);
  expect(stderr).toMatch(/^not checked: .*DATABASE_URL is not set$/m);
  expect(stderr).toMatch(/^warning: .*can never match/m);
  expect((await validate(settings, ['--offline', '--print'])).stdout).toContain('${SERVER}');
  expect((await validate({ ...settings, log: { level: 'loud' } }, ['--offline'])).code).toBe(2);
});

test('--print gives the defaults, the flags and the variables, as a configuration that is valid', async () => {
  const settings = {
    upstreams: {
      a: { service: '${NAME}', sticky: true, check: { type: 'tcp' } },
      b: { dns: 'b.example:1' },
    },
    readiness: {
      checks: [
        'http://127.0.0.1/',
        { type: 'group', checks: [{ type: 'dns', host: 'a.example' }] },
      ],
    },
  };
  const flags = ['--print', '--log-level', 'warn', '--report-gauge-url', 'http://a.example/m'];
  const env = { NAME: 'orders', PLIMSOLL_REPORT_GAUGE_NAME: 'jobs' };
  const printed = parse((await validate(settings, flags, env)).stdout);
  expect(printed).toMatchObject({
    listeners: [{ listen: '127.0.0.1:7140' }],
    upstreams: {
      a: {
        service: 'orders',
        declines: 3,
        sticky: { httpOnly: true },
        load: { interval: '250ms' },
        check: { type: 'tcp', fall: 3 },
      },
      b: { load: false },
    },
    report: { gauge: { url: 'http://a.example/m', name: 'jobs' } },
    log: { level: 'warn', access: false },
  });
  expect(() => parseConfig(printed)).not.toThrow();
});

test.each(['hunter2', '${S}', '${UNSET:-hunter2}'])(
  '--print hides a secret that is written as %s',
  async (secret) => {
    const route = {
      upstream: 'a',
      signedLink: { secret: [secret] },
      requestHeaders: { set: { A: secret } },
    };
    const settings = {
      admin: { token: secret },
      listeners: [{ routes: [route] }],
      upstreams: { a: { service: 'a', sticky: { secret } } },
      readiness: {
        checks: [
          `http://u:${secret}@a.example/`,
          { url: `http://a.example/?key=${secret}`, headers: { A: secret }, body: secret },
          { type: 'postgres', url: `postgres://u:${secret}@a.example/db` },
          { type: 'redis', address: 'a.example:1', password: secret },
        ],
      },
    };
    const { code, stdout } = await validate(settings, ['--print'], { S: 'hunter2' });
    expect([code, stdout]).toEqual([0, expect.not.stringContaining('hunter2')]);
  },
);

test('--print leaves a variable in a path or a URL as it is', async () => {
  const checks = [
    '/a/${KEY}',
    { name: 'b', path: '/${KEY}' },
    { name: 'c', url: 'http://a.example/${KEY}' },
  ];
  const { stdout } = await validate(
    { readiness: { target: 'http://a.example', checks } },
    ['--print'],
    { KEY: 'sesame' },
  );
  expect([stdout.includes('sesame'), stdout.match(/\$\{KEY\}/g)?.length]).toEqual([false, 3]);
});
