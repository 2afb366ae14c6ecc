import { createServer } from 'node:net';
import { authority } from '../support/certificates.js';
import { plimsoll } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { deadAddress, serve } from '../support/servers.js';
import { eventually } from '../support/wait.js';
import { startMariadb } from './support/mariadb.js';
import { startPgbouncer } from './support/pgbouncer.js';
import { startPostgres } from './support/postgres.js';
import { failing, passing, runChecks } from './support/readiness.js';
import { relayTo } from './support/relay.js';

const certified = async () => ({ certificate: await (await authority()).issue() });

describe.each([
  ['PostgreSQL', startPostgres],
  ['MariaDB', startMariadb],
])('a check of %s that has failed', (_, startServer) => {
  test('finds the right server once the address leads there', async () => {
    const [wrong, right] = [await startServer(), await startServer()];
    await right.inShop("CREATE VIEW ready AS SELECT 'yes' AS word");
    await wrong.inShop("CREATE VIEW role AS SELECT 'standby' AS word");
    await right.inShop("CREATE VIEW role AS SELECT 'primary' AS word");
    const service = await relayTo(wrong);
    const asking = (query, expected?) => ({
      ...wrong.check(),
      address: service.address,
      query,
      expect: expected,
    });
    const { ask } = await runChecks({
      refused: asking('SELECT * FROM ready'),
      mismatched: asking('SELECT * FROM role', 'primary'),
      empty: asking("SELECT * FROM role WHERE word = 'primary'", 'primary'),
    });
    expect(await ask('refused')).toEqual(failing('exist'));
    expect(await ask('mismatched')).toEqual(failing('does not match'));
    expect(await ask('empty')).toEqual(failing('no value'));

    service.to = right;
    expect(await ask()).toEqual(passing());
    await eventually(async () => expect(await wrong.sessions()).toEqual([]));
  });
});

describe('a query that outlasts its check is cancelled', () => {
  const PG_SLOW = 'SELECT pg_sleep(3600)';
  const MY_SLOW = ' SELECT BENCHMARK(1e11, MD5(1)); ';
  const direct =
    (start, options = () => ({})) =>
    async () => {
      const server = await start(await options());
      return [server, server];
    };
  const pooled =
    (options = () => ({})) =>
    async () => {
      const server = await startPostgres();
      return [server, await startPgbouncer(server, await options())];
    };

  test.each([
    ['on PostgreSQL', direct(startPostgres), PG_SLOW],
    ['on PostgreSQL over TLS', direct(startPostgres, certified), PG_SLOW],
    ['behind PgBouncer', pooled(), PG_SLOW],
    ['behind PgBouncer over TLS', pooled(certified), PG_SLOW],
    ['on MariaDB', direct(startMariadb), MY_SLOW],
    ['on MariaDB over TLS', direct(startMariadb, certified), MY_SLOW],
  ])('%s', async (_, start, query) => {
    const [server, door] = await start();
    const slow = { type: door.check().type, url: door.url(), query };
    const timesOut = failing('waiting for the query');
    const { ask } = await runChecks({ slow }, { timeout: '1s' });
    for (let i = 0; i < 3; i++) await eventually(async () => expect(await ask()).toEqual(timesOut));
    await eventually(async () => expect(await server.running()).toEqual([]));

    // `plimsoll probe` stays for as long as that takes.
    const file = tempFile(
      'probe.json',
      JSON.stringify({ readiness: { timeout: '2s', checks: [slow] } }),
    );
    expect((await plimsoll(['probe', '--config', file]).exited).stdout).toContain('the query');
    await eventually(async () => expect(await server.running()).toEqual([]));
  });

  test("but never another client's, on a second server behind the same address", async () => {
    const [first, second] = [await startMariadb(), await startMariadb()];
    // The two have had the same connections, so the next on each gets the same id.
    const app = await second.logIn();
    const slept = app.query('SELECT SLEEP(3600)').catch(() => undefined);
    const service = await relayTo(first);
    service.onData = (chunk) => chunk.includes('SLEEP') && (service.to = second);
    const slow = { ...first.check(), address: service.address, query: 'SELECT SLEEP(3599)' };
    const { ask } = await runChecks({ slow }, { timeout: '2s' });

    const verdict = ask();
    await eventually(() => expect(service.to).toBe(second));
    expect(await first.sessions()).toEqual([app.threadId]);
    expect(await verdict).toEqual(failing('waiting for the query'));
    await eventually(() => expect([service.connections(), service.sockets.size]).toEqual([2, 0]));
    expect(await second.running()).toEqual(['SELECT SLEEP(3600)']);
    await second.kill(app.threadId);
    await slept;
  });
});

describe('with several hosts', () => {
  const over = (server, addresses, query = '') => ({
    type: server.check().type,
    url: server.url().replace(server.address, addresses.join()) + query,
  });

  test.each([
    ['PostgreSQL', startPostgres],
    ['MariaDB', startMariadb],
  ])('a check of %s gets past those that are down, silent or hang up', async (_, startServer) => {
    const server = await startServer();
    const silent = await serve(createServer((socket) => socket.resume()));
    const rude = await serve(createServer((socket) => socket.destroy()));
    const [dead, alsoDead] = [await deadAddress(), await deadAddress()];
    const { ask } = await runChecks(
      {
        some: over(server, [dead, silent.address, rude.address, server.address]),
        none: over(server, [dead, alsoDead]),
      },
      { timeout: '10s' },
    );
    expect(await ask('some')).toEqual(passing());
    await eventually(() => expect(silent.sockets.size).toBe(0));
    expect(await ask('none')).toEqual(
      failing(`failed: ${dead}: connection refused; ${alsoDead}: connection refused`),
    );
  });

  test('a check follows the writable one through a switchover', async () => {
    const [a, b] = [await startPostgres(), await startPostgres()];
    await b.setReadOnly(true);
    const check = over(a, [a.address, b.address], '?target_session_attrs=read-write');
    const { ask } = await runChecks({
      db: { ...check, query: 'SHOW port', expect: String(b.port) },
    });
    const kept = await runChecks({ db: check });
    expect([await ask(), await kept.ask()]).toEqual([failing('does not match'), passing()]);

    await a.setReadOnly(true);
    await eventually(async () =>
      expect(await kept.ask()).toEqual(failing('read-only; .* read-only')),
    );
    await b.setReadOnly(false);
    await eventually(async () =>
      expect([await ask(), await kept.ask()]).toEqual([passing(), passing()]),
    );
  });
});
