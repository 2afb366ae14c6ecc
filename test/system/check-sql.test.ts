import { eventually } from '../support/wait.js';
import { startMariadb } from './support/mariadb.js';
import { startPostgres } from './support/postgres.js';
import { failing, passing, runChecks } from './support/readiness.js';

const MIB = 1024 * 1024;

describe.each([
  ['PostgreSQL', startPostgres, { truth: 't', noResult: "SET timezone = 'UTC'" }],
  ['MariaDB', startMariadb, { truth: '1', noResult: 'DO 1' }],
])('a check of %s', (_, startServer, { truth, noResult }) => {
  test('matches the first value of its query, and never shows it', async () => {
    const server = await startServer();
    const asking = (query, expected?) => ({ ...server.check(), query, expect: expected });
    const { ask } = await runChecks({
      text: asking("SELECT 'café open', 'shut'", 'é op'),
      spelling: asking('SELECT 1 < 2', { regex: `^${truth}$` }),
      secondColumn: asking("SELECT 'hidden', 'open'", 'open'),
      noRow: asking('SELECT 1 WHERE 1 = 2', '1'),
      null: asking('SELECT NULL', 'null'),
      noResult: asking(noResult),
    });

    expect(await ask('text')).toEqual(passing('answered as expected'));
    expect(await ask('spelling')).toEqual(passing('answered as expected'));
    expect(await ask('secondColumn')).toEqual(failing('does not match'));
    expect(await ask('noRow')).toEqual(failing('no value'));
    expect(await ask('null')).toEqual(failing('no value'));
    expect(await ask('noResult')).toEqual(passing('answered the query'));
    expect((await ask()).body).not.toMatch(/hidden|open/);
  });

  test('keeps the connection of a check that passes, and of no other', async () => {
    const server = await startServer();
    const { ask } = await runChecks({
      good: server.check(),
      refused: { ...server.check(), query: 'SELECT * FROM missing' },
    });
    await ask('good');
    const sessions = await server.sessions();
    expect(sessions).toHaveLength(1);

    expect(await ask('good')).toEqual(passing());
    expect(await ask('refused')).toEqual(failing('missing.* exist'));
    await eventually(async () => expect(await server.sessions()).toEqual(sessions));
  });

  test('does not fail because the server ended its kept connection', async () => {
    const server = await startServer();
    const { ask } = await runChecks({ db: server.check() });
    await ask();
    const [first] = await server.sessions();

    await server.kill(first);
    await eventually(async () => expect(await server.sessions()).toEqual([]));
    expect(await ask()).toEqual(passing());
    expect(await server.sessions()).toHaveLength(1);
  });

  test('reads up to 1 MiB each time, and drops a connection that sends more', async () => {
    const server = await startServer();
    const reading = (bytes) => ({ ...server.check(), query: `SELECT repeat('x', ${bytes})` });
    const { ask } = await runChecks({
      under: reading(MIB - 4096),
      justOver: reading(MIB + 1),
      farOver: reading(8 * MIB),
    });

    for (let round = 0; round < 2; round++) {
      expect(await ask('under')).toEqual(passing());
      expect(await ask('justOver')).toEqual(failing('over 1 MiB'));
      expect(await ask('farOver')).toEqual(failing('over 1 MiB'));
    }
    await eventually(async () => expect(await server.sessions()).toHaveLength(1));
  });
});

test('an error about bad data does not quote the data', async () => {
  const server = await startPostgres();
  const { ask } = await runChecks({
    db: { ...server.check(), query: "SELECT upper('hidden')::int" },
  });
  expect(await ask()).toEqual(failing('bad data .SQLSTATE 22P02.'));
});

test('a PostgreSQL query that outlasts its check does not stay on the server', async () => {
  const server = await startPostgres();
  const slow = { ...server.check(), query: 'SELECT pg_sleep(3600)' };
  const { ask } = await runChecks({ slow }, { timeout: '2s' });

  await eventually(async () => expect(await ask()).toEqual(failing('waiting for the query')));
  await eventually(async () => expect(await server.sessions()).toEqual([]));
});
