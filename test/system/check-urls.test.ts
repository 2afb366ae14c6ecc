// Gives the same URLs to Plimsoll and to each database's own client, and compares how they fare.
import { dirname } from 'node:path';
import { authority } from '../support/certificates.js';
import { plimsoll, start } from '../support/command.js';
import { tempFile } from '../support/files.js';
import { deadAddress } from '../support/servers.js';
import { PASSWORD, USER } from './support/login.js';
import { startMariadb } from './support/mariadb.js';
import { startPostgres } from './support/postgres.js';
import { program } from './support/programs.js';
import { runChecks } from './support/readiness.js';
import { startRedis } from './support/redis.js';

jest.setTimeout(240_000);

const ESCAPED = encodeURIComponent(PASSWORD);
const LOGIN = `${USER}:${ESCAPED}`;

let words, good, misnamed;
beforeEach(async () => {
  const ca = await authority();
  [good, misnamed] = [await ca.issue(), await ca.issue({ names: ['db.example'] })];
  const stranger = (await authority('Another authority')).certFile;
  words = { LOGIN, ESCAPED, CA: ca.certFile, STRANGER: stranger, DEAD: await deadAddress() };
});

function filled(text, { address, port, socket = '' }) {
  const all = { ...words, SERVER: address, PORT: port, SOCKET: socket, FOLDER: dirname(socket) };
  return text.replace(
    new RegExp(`\\b(${Object.keys(all).join('|')})\\b`, 'g'),
    (word) => all[word],
  );
}

/** What a client printed, or `refused`. */
async function outputOf(name, args) {
  const { code, stdout } = await start(program(name), args).exited;
  return code === 0 ? stdout.trim() : 'refused';
}

/** By server and URL: `tls`, `clear` or `refused`. `ofClient` gives that for the database's own client. */
async function compare(type, servers, urls, settings, ofClient) {
  const cases = Object.entries(servers).flatMap(([name, server]) =>
    urls.map((url) => ({
      title: `${name}: ${url}`,
      url: filled(url, server),
      template: url,
      server,
    })),
  );
  const { ask } = await runChecks(
    Object.fromEntries(cases.map(({ url }, index) => [`c${index}`, { type, url, ...settings }])),
    { timeout: '5s' },
  );
  const [ours, theirs] = [{}, {}];
  for (const [index, { title, url, template, server }] of cases.entries()) {
    const { status, body } = await ask(`c${index}`);
    const isClear =
      type === 'redis'
        ? status === 200 && !server.isSecure
        : body.includes('a value that does not match');
    ours[title] = isClear ? 'clear' : status === 200 ? 'tls' : 'refused';
    theirs[title] = await ofClient(url, server, template);
  }
  expect(ours).toEqual(theirs);
  expect(new Set(Object.values(theirs))).toEqual(new Set(['tls', 'clear', 'refused']));
}

test('PostgreSQL: as psql', async () => {
  const servers = {
    'no TLS': await startPostgres(),
    'TLS only': await startPostgres({ certificate: good }),
    'TLS under another name': await startPostgres({ certificate: misnamed, hba: 'host' }),
    'TLS, but not for this user': await startPostgres({ certificate: good, hba: 'hostnossl' }),
  };
  const options = [
    '',
    ...['disable', 'allow', 'prefer', 'require'].map((mode) => `sslmode=${mode}`),
    ...['allow', 'prefer', 'require', 'verify-ca', 'verify-full'].flatMap((mode) =>
      ['CA', 'STRANGER'].map((file) => `sslmode=${mode}&sslrootcert=${file}`),
    ),
    'sslrootcert=CA',
    'sslrootcert=/nowhere.crt',
    'sslmode=verify-ca',
    'sslmode=verify-full',
    'sslmode=disable&sslmode=require',
    'requiressl=1',
    'channel_binding=require',
    'channel_binding=prefer',
    'sslmode=require&channel_binding=require',
    'sslmode=disable&channel_binding=require',
    'target_session_attrs=read-write',
    'target_session_attrs=standby',
    'target_session_attrs=prefer-standby',
    'options=-c%20statement_timeout%3D5s&application_name=shop&connect_timeout=5',
    'options=-c%20nonsense%3D1',
    'password=wrong',
    'dbname=missing',
  ];
  const urls = [
    ...options.map((query) => `postgres://LOGIN@SERVER/shop?${query}`),
    'postgresql://127.0.0.1/shop?port=PORT&user=app&password=ESCAPED',
    'postgresql://LOGIN@DEAD/shop?port=PORT',
    'postgresql://LOGIN@DEAD,SERVER/shop',
    'postgresql://LOGIN@SERVER,DEAD/shop?sslmode=require',
    'postgresql://LOGIN@/shop?host=127.0.0.1&port=PORT',
    'postgresql://admin@/shop?host=FOLDER&port=PORT&sslmode=require',
    'postgresql://LOGIN@db.example:PORT/shop?hostaddr=127.0.0.1&sslmode=verify-full&sslrootcert=CA',
  ];
  const query =
    "SELECT CASE WHEN ssl THEN 'tls' ELSE 'clear' END FROM pg_stat_ssl WHERE pid = pg_backend_pid()";
  await compare('postgres', servers, urls, { query, expect: 'tls' }, (url) =>
    outputOf('psql', ['-XAtw', url, '-c', query]),
  );
});

test('MariaDB: as the mariadb command, given the flags that each URL stands for', async () => {
  const servers = {
    'no TLS': await startMariadb(),
    'TLS only': await startMariadb({ certificate: good }),
    'TLS under another name': await startMariadb({ certificate: misnamed, requiresTls: false }),
  };
  const verified = (file) => `--ssl-verify-server-cert --ssl-ca=${file}`;
  // The command has no flag that requires TLS without verifying the name. MySQL's own has.
  const REQUIRED = '--ssl';
  const flags = {
    '': '',
    'ssl-mode=DISABLED': '--skip-ssl',
    'useSSL=false': '--skip-ssl',
    'tls=false': '--skip-ssl',
    'sslMode=PREFERRED': '',
    'tls=preferred': '',
    'useSSL=true': '',
    'sslMode=REQUIRED': REQUIRED,
    'ssl_mode=required': REQUIRED,
    'tls=skip-verify': REQUIRED,
    'useSSL=true&requireSSL=true': REQUIRED,
    'sslaccept=accept_invalid_certs': REQUIRED,
    'ssl-mode=VERIFY_CA&ssl-ca=CA': `${REQUIRED} --ssl-ca=CA`,
    'ssl-mode=VERIFY_CA&ssl-ca=STRANGER': verified('STRANGER'),
    'ssl-mode=VERIFY_IDENTITY&ssl-ca=CA': verified('CA'),
    'ssl-mode=VERIFY_IDENTITY&ssl-ca=STRANGER': verified('STRANGER'),
    'ssl-verify-server-cert&ssl-ca=CA': verified('CA'),
    'sslaccept=strict&sslcert=CA': verified('CA'),
    'sslaccept=strict': '--ssl-verify-server-cert',
    'tls=true': '--ssl-verify-server-cert',
    'password=wrong': '--password=wrong',
  };
  const urls = {
    ...Object.fromEntries(
      Object.entries(flags).map(([query, args]) => [`mysql://LOGIN@SERVER/shop?${query}`, args]),
    ),
    'jdbc:mysql://DEAD,SERVER/shop?user=app&password=ESCAPED': '',
    'jdbc:mariadb://LOGIN@SERVER/shop?sslMode=verify-full&serverSslCert=CA': verified('CA'),
    'mysql://LOGIN@DEAD/shop?port=PORT': '',
    [`app:${PASSWORD}@tcp(SERVER)/shop?parseTime=true`]: '',
    'mysql://root@localhost/shop?socket=SOCKET':
      '--protocol=socket --socket=SOCKET --skip-ssl --user=root --password=',
  };
  const query =
    "SELECT IF(VARIABLE_VALUE = '', 'clear', 'tls') FROM information_schema.SESSION_STATUS WHERE VARIABLE_NAME = 'Ssl_cipher'";
  await compare(
    'mysql',
    servers,
    Object.keys(urls),
    { query, expect: 'tls' },
    async (_url, server, template) => {
      const own = filled(urls[template], server).split(' ').filter(Boolean);
      const where = template.includes('SOCKET')
        ? []
        : ['--host=127.0.0.1', `--port=${server.port}`];
      const login = [`--user=${USER}`, `--password=${PASSWORD}`];
      const outcome = await outputOf('mariadb', [
        '--no-defaults',
        ...where,
        ...login,
        ...own,
        '-BNe',
        query,
      ]);
      return own.includes(REQUIRED) && outcome === 'clear' ? 'refused' : outcome;
    },
  );
});

test('Redis: as redis-cli', async () => {
  const servers = {
    'no TLS': await startRedis(),
    'TLS only': { ...(await startRedis({ certificate: good })), isSecure: true },
  };
  const urls = ['redis://@', 'rediss://@?cacert=CA'].flatMap((form) =>
    ['ESCAPED@', ':ESCAPED@', 'LOGIN@', 'default:ESCAPED@', 'wrong@', 'app@', ''].map((login) =>
      form.replace('@', `${login}SERVER/0`),
    ),
  );
  urls.push(
    ...['', '?cacert=STRANGER', '?insecure'].map((query) => `rediss://LOGIN@SERVER${query}`),
  );
  // It takes no options in a URL, so each becomes the flag of its name. It reads an empty user as a name.
  await compare('redis', servers, urls, {}, async (url, { isSecure }) => {
    const [bare, query = ''] = url.replace('://:', '://').split('?');
    const flags = query ? `--${query}`.split('=') : [];
    const { child, exited } = start(program('redis-cli'), ['-u', bare, ...flags, 'PING']);
    // It would wait for ever for a handshake from a server that has no TLS.
    const timer = setTimeout(() => child.kill(), 5000);
    const { stdout } = await exited.finally(() => clearTimeout(timer));
    return stdout.trim() !== 'PONG' ? 'refused' : isSecure ? 'tls' : 'clear';
  });
});

test('Redis: a lone word is the user if the password is set apart, and does no harm where none is asked', async () => {
  const [guarded, open] = [await startRedis(), await startRedis({ password: '' })];
  const { ask } = await runChecks({
    user: { type: 'redis', url: `redis://${USER}@${guarded.address}`, password: PASSWORD },
    open: { type: 'redis', url: `redis://default@${open.address}` },
  });
  expect((await ask()).status).toBe(200);
});

test('what a URL has that no check uses is told by the sidecar, by validate and by probe', async () => {
  const check = { type: 'postgres', url: `postgres://${words.DEAD}/shop?schema=public` };
  const warning = 'the readiness check db does not use these parts of its URL: schema';
  const { logs } = await runChecks({ db: check });
  expect(logs().filter((line) => line.warning)).toMatchObject([{ level: 'warn', warning }]);

  const file = tempFile(
    'plimsoll.json',
    JSON.stringify({ readiness: { checks: [{ name: 'db', ...check }] } }),
  );
  for (const command of ['validate', 'probe'])
    expect((await plimsoll([command, '--config', file]).exited).stderr).toBe(
      `warning: ${warning}\n`,
    );
});
