import { plimsoll } from '../support/command.js';
import { basicToken, startGuardedSite } from './support/guarded-site.js';
import { ANY_PASSWORD, PASSWORD, WRONG_PASSWORD } from './support/login.js';
import { startMariadb } from './support/mariadb.js';
import { startPostgres } from './support/postgres.js';
import { allShownBy, failing, passing, runChecks } from './support/readiness.js';
import { startRedis } from './support/redis.js';

describe.each([
  ['PostgreSQL', startPostgres, 'password authentication failed', 'asks for a password'],
  ['MariaDB', startMariadb, 'Access denied', 'using password: NO'],
  ['Redis', startRedis, 'WRONGPASS', 'NOAUTH'],
])('a check of %s', (_, startServer, refused, unset) => {
  test('passes only with the right password, and shows neither that nor a wrong one', async () => {
    const server = await startServer();
    const byUrl = { type: server.check().type, url: server.url() };
    const sidecar = await runChecks({
      right: server.check(),
      byUrl,
      wrong: server.check(WRONG_PASSWORD),
      overridden: { ...byUrl, password: WRONG_PASSWORD },
      none: { ...server.check(), password: undefined },
    });

    expect(await sidecar.ask('right')).toEqual(passing());
    expect(await sidecar.ask('byUrl')).toEqual(passing());
    expect(await sidecar.ask('wrong')).toEqual(failing(refused));
    expect(await sidecar.ask('overridden')).toEqual(failing(refused));
    expect(await sidecar.ask('none')).toEqual(failing(unset));
    const shown = await allShownBy(sidecar);
    expect(shown).toContain(refused);
    expect(shown).not.toMatch(ANY_PASSWORD);
  });

  test('gives `plimsoll probe` its exit code, and no password to print', async () => {
    const url = (await startServer()).url();
    const probe = (target) => plimsoll(['probe', '--readiness-timeout', '30s', target]).exited;

    const right = await probe(url);
    const wrong = await probe(url.replace(...[PASSWORD, WRONG_PASSWORD].map(encodeURIComponent)));
    expect(right).toMatchObject({ code: 0, stderr: '' });
    expect(wrong).toEqual({ code: 1, stdout: expect.stringContaining(refused), stderr: '' });
    expect(right.stdout + wrong.stdout).not.toMatch(ANY_PASSWORD);
  });
});

test('a check of Redis with no user logs in as the default one', async () => {
  const redis = await startRedis();
  const { ask } = await runChecks({ cache: { ...redis.check(), user: undefined } });
  expect(await ask()).toEqual(passing('answered PING'));
});

test('a check of nginx passes only with the right password, and shows no credentials', async () => {
  const site = await startGuardedSite();
  const sidecar = await runChecks({ right: site.check(), wrong: site.check(WRONG_PASSWORD) });

  expect(await sidecar.ask('right')).toEqual(passing('returned 200'));
  expect(await sidecar.ask('wrong')).toEqual(failing('returned 401'));
  const shown = await allShownBy(sidecar);
  expect(shown).not.toContain(basicToken(PASSWORD));
  expect(shown).not.toContain(basicToken(WRONG_PASSWORD));
});
