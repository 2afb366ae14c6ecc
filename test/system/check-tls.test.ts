import { authority } from '../support/certificates.js';
import { startMariadb } from './support/mariadb.js';
import { startPostgres } from './support/postgres.js';
import { failing, passing, runChecks } from './support/readiness.js';
import { startRedis } from './support/redis.js';

const WRONG_NAME = 'TLS certificate: Hostname/IP does not match';
const WRONG_AUTHORITY = 'TLS certificate: unable to verify';

async function certified(startServer, names) {
  const { certFile: ca, issue } = await authority();
  const server = await startServer({ certificate: await issue({ names }) });
  const withTls = (tls) => ({ ...server.check(), tls });
  const withUrl = (query) => ({ type: server.check().type, url: `${server.url()}?${query}` });
  return { server, ca, withTls, withUrl };
}

describe.each([
  ['PostgreSQL', startPostgres],
  ['MariaDB', startMariadb],
  ['Redis', startRedis],
])('a check of %s over TLS', (_, startServer) => {
  test('verifies the name in the certificate', async () => {
    // `localhost` is what Node compares with when a driver gives it no name.
    const { ca, withTls } = await certified(startServer, ['db.example', 'localhost']);
    const { ask } = await runChecks({
      named: withTls({ ca, serverName: 'db.example' }),
      misnamed: withTls({ ca, serverName: 'other.example' }),
      byAddress: withTls({ ca }),
    });

    expect(await ask('named')).toEqual(passing());
    expect(await ask('misnamed')).toEqual(failing(WRONG_NAME));
    expect(await ask('byAddress')).toEqual(failing(WRONG_NAME));
  });

  test('verifies an IP address, and the authority', async () => {
    const { ca, withTls } = await certified(startServer, ['127.0.0.1']);
    const { ask } = await runChecks({
      trusted: withTls({ ca }),
      stranger: withTls({ ca: (await authority('Another authority')).certFile }),
      byDefault: withTls(true),
      unverified: withTls({ verify: false }),
      plain: withTls(false),
    });

    expect(await ask('trusted')).toEqual(passing());
    expect(await ask('stranger')).toEqual(failing(WRONG_AUTHORITY));
    expect(await ask('byDefault')).toEqual(failing(WRONG_AUTHORITY));
    expect(await ask('unverified')).toEqual(passing());
    expect(await ask('plain')).toEqual(failing('failed: '));
  });

  test('follows the `sslmode` of its URL', async () => {
    const { ca, withUrl } = await certified(startServer, ['127.0.0.1']);
    const { certFile: stranger } = await authority('Another authority');
    const { ask } = await runChecks({
      required: withUrl('sslmode=require'),
      requiredOfStranger: withUrl(`sslmode=require&sslrootcert=${stranger}`),
      full: withUrl(`sslmode=verify-full&sslrootcert=${ca}`),
      fullByDefault: withUrl('sslmode=verify-full'),
    });

    expect(await ask('required')).toEqual(passing());
    expect(await ask('requiredOfStranger')).toEqual(failing(WRONG_AUTHORITY));
    expect(await ask('full')).toEqual(passing());
    expect(await ask('fullByDefault')).toEqual(failing(WRONG_AUTHORITY));
  });
});

describe.each([
  ['PostgreSQL', startPostgres],
  ['MariaDB', startMariadb],
])('a check of %s that requires TLS', (_, startServer) => {
  test('fails where the server has none', async () => {
    const server = await startServer();
    const { ask } = await runChecks({ db: { ...server.check(), tls: { verify: false } } });
    expect(await ask()).toEqual(failing('does not support (SSL|secure)'));
  });

  test('still reads no more than 1 MiB', async () => {
    const { ca, withTls } = await certified(startServer, ['127.0.0.1']);
    const query = "SELECT repeat('x', 2000000)";
    const { ask } = await runChecks({ db: { ...withTls({ ca }), query } });
    expect(await ask()).toEqual(failing('over 1 MiB'));
  });
});

test('a `rediss` URL turns TLS on, and verifies', async () => {
  const { server } = await certified(startRedis, ['127.0.0.1']);
  const { ask } = await runChecks({ cache: { type: 'redis', url: server.url('rediss') } });
  expect(await ask()).toEqual(failing(WRONG_AUTHORITY));
});
