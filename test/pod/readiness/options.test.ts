import { send } from '../../support/clients.js';
import { FakeClock } from '../../support/runtime.js';
import { httpServer } from '../../support/servers.js';
import { startSidecar } from '../../support/sidecar.js';
import { eventually } from '../../support/wait.js';

const named = (name, extra = {}) => ({ name, path: `/${name}`, ...extra });

/** An app whose paths answer 200, or as `statuses` says; 0 is no answer at all. */
async function checking(checks, statuses = {}) {
  const asked = [];
  const app = await httpServer(({ url }, response) => {
    asked.push(url);
    const status = statuses[url.slice(1)] ?? 200;
    if (status) response.writeHead(status).end();
  });
  const clock = new FakeClock();
  const sidecar = await startSidecar(
    { readiness: { target: app.url, cache: '0s', checks } },
    { clock },
  );
  const probe = (path = '/readyz', options?) => send(sidecar.probes, path, options);
  const health = async () => {
    const { headers, body } = await probe('/readyz', {
      headers: { Accept: 'application/health+json' },
    });
    expect(headers['content-type']).toBe('application/health+json');
    return JSON.parse(body);
  };
  return { ...sidecar, statuses, asked, clock, probe, health };
}

test('an optional check is shown, and never fails the pod', async () => {
  const { probe, metrics } = await checking(['/', named('db', { optional: true })], { db: 500 });
  expect(await probe()).toMatchObject({
    status: 200,
    body: '- GET / returned 200\n- db: GET /db returned 500 (optional)\n\nok\n',
  });
  expect(await metrics()).toContain('plimsoll_check_passing{check="db"} 0');
});

test('a check that fails for a new reason is logged again, and only then', async () => {
  const { probe, statuses, logs } = await checking([named('app', { rise: 2 })]);
  for (const status of [500, 500, 404, 404, 200, 404, 200, 200]) {
    statuses.app = status;
    await probe();
  }
  expect(logs.filter(({ check }) => check).map(({ reason }) => reason)).toEqual(
    [500, 404, 200].map((status) => `GET /app returned ${status}`),
  );
});

test('a check has its own rise and fall', async () => {
  const { probe, statuses } = await checking([named('app', { rise: 2, fall: 3 })]);
  const answers = [];
  for (const status of [200, 500, 500, 500, 200, 200]) {
    statuses.app = status;
    answers.push(await probe());
  }
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 200, 503, 503, 200]);
  expect(answers[2].body).toContain('returned 500 (failure 2 of 3)');
});

test.each([
  ['a check', [named('app', { fall: 3 })]],
  ['a group', [{ name: 'all', type: 'group', fall: 3, checks: [named('app')] }]],
  ['a member of a group', [{ name: 'all', type: 'group', checks: [named('app', { fall: 3 })] }]],
])('the status and the metrics do not use up the fall of %s', async (_name, checks) => {
  const { probe, statuses, sidecar, metrics } = await checking(checks);
  await probe();
  statuses.app = 500;
  for (let i = 0; i < 4; i++) await metrics();
  const status = await sidecar.status();
  expect([status.ready, JSON.stringify(status.checks)]).toEqual([
    true,
    expect.stringContaining('500'),
  ]);
  const answers = [await probe(), await probe(), await probe()];
  expect(answers.map((answer) => answer.status)).toEqual([200, 200, 503]);
});

test('the answer comes inside readiness.timeout, however many checks hang', async () => {
  const { probe, clock, asked } = await checking(['/a', '/b', '/c'], { a: 0, b: 0, c: 0 });
  const answer = probe();
  await eventually(() => expect(asked).toHaveLength(3));
  await clock.advance(799);
  expect((await answer).body.match(/timed out/g)).toHaveLength(3);
});

test('a background check is never waited for: probes get its last result', async () => {
  const { probe, clock, asked, statuses } = await checking([named('slow', { interval: '30s' })], {
    slow: 0,
  });
  expect(await probe()).toMatchObject({
    status: 503,
    body: '- slow: has no result yet\n\nfailed\n',
  });
  await eventually(() => expect(asked).toHaveLength(1));
  statuses.slow = 200;
  await clock.advance(30_000);
  await eventually(async () => expect((await probe()).body).toContain('timed out after 30s'));
  await clock.advance(33_000);
  await eventually(async () => expect((await probe()).status).toBe(200));
  expect(asked).toHaveLength(2);
});

test.each([
  ['all', 503],
  ['any', 200],
  [2, 200],
  [3, 503],
])('a group of which two of three pass, with require: %s', async (require, status) => {
  const group = {
    name: 'caches',
    type: 'group',
    require,
    checks: ['/a', '/b', '/c', { path: '/d', optional: true }],
  };
  const answer = await (await checking([group], { b: 500 })).probe();
  expect(answer.status).toBe(status);
  expect(answer.body).toMatch(
    /^- caches: 2 of 3 checks pass, and \d must\n {2}- GET \/a returned 200\n {2}- GET \/b returned 500\n/,
  );
});

describe('as on the Kubernetes API server', () => {
  const start = () =>
    checking(
      ['/path1', named('db'), { name: 'both', type: 'group', checks: [named('x'), named('y')] }],
      { db: 500, y: 500 },
    );

  test('?verbose and ?exclude', async () => {
    const { probe, asked } = await start();
    expect(await probe('/readyz?verbose&exclude=db&exclude=y&exclude=no%0Ape')).toMatchObject({
      status: 200,
      body:
        '[+]/path1 ok\n[+]db excluded: ok\n[+]both ok\n[+]x ok\n[+]y excluded: ok\n' +
        'warn: some health checks cannot be excluded: no matches for "no\\npe"\nreadyz check passed\n',
    });
    expect(asked.toSorted()).toEqual(['/path1', '/x']);
    expect((await probe('/readyz?verbose')).body).toMatch(
      /\[-\]db failed: GET \/db returned 500\n.*readyz check failed\n$/s,
    );
  });

  test.each([
    ['path1', 200],
    ['db', 503],
    ['x', 200],
    ['both', 503],
    ['nope', 404],
    ['%zz', 404],
  ])('/readyz/%s is %d', async (name, status) => {
    expect((await (await start()).probe(`/readyz/${name}`)).status).toBe(status);
  });

  test('HEAD has the status and no body', async () => {
    expect(await (await start()).probe('/readyz', { method: 'HEAD' })).toMatchObject({
      status: 503,
      body: '',
    });
  });
});

test('application/health+json is pass, warn or fail', async () => {
  const { health, statuses } = await checking([named('app'), named('db', { optional: true })]);
  expect(await health()).toEqual({
    status: 'pass',
    checks: { app: [{ status: 'pass' }], db: [{ status: 'pass' }] },
  });
  statuses.db = 500;
  expect(await health()).toMatchObject({
    status: 'warn',
    checks: { db: [{ status: 'warn', output: 'GET /db returned 500' }] },
  });
  statuses.app = 500;
  expect(await health()).toMatchObject({
    status: 'fail',
    checks: { app: [{ status: 'fail' }], db: [{ status: 'warn' }] },
  });
});
