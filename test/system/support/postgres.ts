import { chownSync, existsSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { tempFolder } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { startDaemon } from './daemon.js';
import { loginTo, PASSWORD, USER } from './login.js';
import { program } from './programs.js';
import { run } from './run.js';

const VERSIONS = '/usr/lib/postgresql';
const NOBODY = 65534;
/** PostgreSQL refuses to run as root. */
export const OWNER = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;

/** A new cluster with a database `shop`. `hba` says who is let in: with a `certificate`, those who use TLS. */
export async function startPostgres({ certificate, hba = certificate ? 'hostssl' : 'host' } = {}) {
  const port = await freePort();
  const folder = tempFolder();
  const options = { cwd: folder, ...OWNER };
  const own = (path) => OWNER && chownSync(path, OWNER.uid, OWNER.gid);

  function write(name, content) {
    writeFileSync(join(folder, name), content, { mode: 0o600 });
    own(join(folder, name));
  }

  own(folder);
  await run(tool('initdb'), ['-D', '.', '-U', 'admin', '-E', 'UTF8', '--no-sync'], options);
  write('pg_hba.conf', `local all admin trust\n${hba} all all 127.0.0.1/32 scram-sha-256\n`);
  if (certificate) {
    write('server.crt', certificate.cert);
    write('server.key', certificate.key);
  }
  const daemon = await startDaemon(
    tool('postgres'),
    ['-D', '.', '-h', '127.0.0.1', '-p', port, '-k', folder, '-F', `--ssl=${Boolean(certificate)}`],
    // SIGTERM would wait for the clients to leave.
    { ready: 'ready to accept connections', stopSignal: 'SIGINT', ...options },
  );

  async function query(text, database = 'postgres') {
    const client = new pg.Client({ host: folder, port, user: 'admin', database });
    await client.connect();
    return (await client.query(text).finally(() => client.end())).rows;
  }

  async function sessions() {
    const rows = await query(`SELECT pid FROM pg_stat_activity WHERE usename = '${USER}'`);
    return rows.map(({ pid }) => pid);
  }

  async function running() {
    const rows = await query(
      `SELECT query FROM pg_stat_activity WHERE usename = '${USER}' AND state = 'active'`,
    );
    return rows.map((row) => row.query);
  }

  async function setReadOnly(isOn) {
    await query(`ALTER SYSTEM SET default_transaction_read_only = ${isOn}`);
    await query('SELECT pg_reload_conf()');
  }

  await query(`CREATE USER ${USER} PASSWORD '${PASSWORD}'`);
  await query(`CREATE DATABASE shop OWNER ${USER}`);
  return {
    ...daemon,
    ...loginTo('postgres', port, 'shop'),
    socket: join(folder, `.s.PGSQL.${port}`),
    inShop: (text) => query(`SET ROLE ${USER}; ${text}`, 'shop'),
    kill: (session) => query(`SELECT pg_terminate_backend(${session})`),
    sessions,
    running,
    setReadOnly,
  };
}

/** Debian keeps the server's programs off the path, in a folder for each version. */
function tool(name) {
  const versions = existsSync(VERSIONS) ? readdirSync(VERSIONS) : [];
  const paths = versions.map((version) => join(VERSIONS, version, 'bin', name));
  return paths.findLast(existsSync) ?? program(name);
}
