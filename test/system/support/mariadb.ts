import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { tempFolder } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { startDaemon } from './daemon.js';
import { loginTo, PASSWORD, USER } from './login.js';
import { program } from './programs.js';
import { run } from './run.js';

/** A new server with a database `shop`. With a `certificate`, it lets in only those who use TLS, by default. */
export async function startMariadb({ certificate, requiresTls = true } = {}) {
  const port = await freePort();
  const folder = tempFolder();
  const socketPath = join(folder, 'socket');
  const common = [
    '--no-defaults',
    `--datadir=${folder}`,
    '--skip-name-resolve',
    '--innodb-log-file-size=4M',
    '--debug-no-sync',
  ];
  const install = ['--auth-root-authentication-method=normal', '--skip-test-db'];
  await run(program('mariadb-install-db'), [...common, ...install]);

  const args = [...common, '--bind-address=127.0.0.1', `--port=${port}`, `--socket=${socketPath}`];
  if (process.getuid() === 0) args.push('--user=root');
  if (certificate) {
    const { certFile, keyFile } = certificate;
    args.push(
      `--ssl-cert=${certFile}`,
      `--ssl-key=${keyFile}`,
      `--require-secure-transport=${requiresTls}`,
    );
  }
  const daemon = await startDaemon(program('mariadbd'), args, { ready: 'ready for connections' });

  async function query(sql, database?) {
    const connection = await createConnection({ socketPath, user: 'root', database });
    const [rows] = await connection.query(sql).finally(() => connection.end());
    return rows;
  }

  async function sessions() {
    const rows = await query('SHOW PROCESSLIST');
    return rows.filter(({ User }) => User === USER).map(({ Id }) => Id);
  }

  async function running() {
    const rows = await query('SHOW PROCESSLIST');
    return rows.filter(({ User, Info }) => User === USER && Info).map(({ Info }) => Info);
  }

  async function counters() {
    const rows = await query('SHOW GLOBAL STATUS');
    return Object.fromEntries(rows.map((row) => [row.Variable_name, Number(row.Value)]));
  }

  await query('CREATE DATABASE shop');
  await query(`GRANT ALL ON shop.* TO ${USER}@'127.0.0.1' IDENTIFIED BY '${PASSWORD}'`);
  return {
    ...daemon,
    ...loginTo('mysql', port, 'shop'),
    socket: socketPath,
    inShop: (sql) => query(sql, 'shop'),
    logIn: () => createConnection({ host: '127.0.0.1', port, user: USER, password: PASSWORD }),
    kill: (session) => query(`KILL CONNECTION ${session}`),
    sessions,
    running,
    counters,
  };
}
