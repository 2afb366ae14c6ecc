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
const OWNER = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : undefined;

/** A new cluster with a database `shop`. With a `certificate`, it lets in only those who use TLS. */
export async function startPostgres({ certificate } = {}) {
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
  const remote = certificate ? 'hostssl' : 'host';
  write('pg_hba.conf', `local all admin trust\n${remote} all all 127.0.0.1/32 scram-sha-256\n`);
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

  async function query(text) {
    const client = new pg.Client({ host: folder, port, user: 'admin', database: 'postgres' });
    await client.connect();
    return (await client.query(text).finally(() => client.end())).rows;
  }

  async function sessions() {
    const rows = await query(`SELECT pid FROM pg_stat_activity WHERE usename = '${USER}'`);
    return rows.map(({ pid }) => pid);
  }

  await query(`CREATE USER ${USER} PASSWORD '${PASSWORD}'`);
  await query('CREATE DATABASE shop');
  const kill = (session) => query(`SELECT pg_terminate_backend(${session})`);
  return { ...daemon, ...loginTo('postgres', port, 'shop'), sessions, kill };
}

/** Debian keeps the server's programs off the path, in a folder for each version. */
function tool(name) {
  const versions = existsSync(VERSIONS) ? readdirSync(VERSIONS) : [];
  const paths = versions.map((version) => join(VERSIONS, version, 'bin', name));
  return paths.findLast(existsSync) ?? program(name);
}
