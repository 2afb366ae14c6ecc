import { existsSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { start } from '../../support/command.js';
import { tempFolder } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { eventually } from '../../support/wait.js';
import { program } from './programs.js';

const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

/**
 * Runs nginx with these directives in its `server` block, and `http` beside it.
 * It serves a folder of its own, which starts with `files`.
 */
export async function startNginx(server, { host = '127.0.0.1', port, http = '', files = {} } = {}) {
  port ??= await freePort();
  const address = `${host}:${port}`;
  const prefix = tempFolder();
  const root = tempFolder();

  /** Replaces a served file at once, so that no request sees half of it. */
  function write(name, content) {
    writeFileSync(join(prefix, 'next'), content);
    renameSync(join(prefix, 'next'), join(root, name));
  }

  for (const [name, content] of Object.entries(files)) write(name, content);
  writeFileSync(
    join(prefix, 'nginx.conf'),
    configuration(`${http}\nroot "${root}"; server { listen ${address};\n${server}\n}`),
  );
  const nginx = start(program('nginx'), ['-p', prefix, '-c', 'nginx.conf', '-e', 'stderr']);
  // nginx writes this file once it listens.
  await eventually(() => {
    if (!existsSync(join(prefix, 'nginx.pid'))) {
      throw new Error(`nginx has not started: ${nginx.output.stderr}`);
    }
  });

  async function stop() {
    nginx.child.kill();
    await nginx.exited;
  }

  const remove = (name) => rmSync(join(root, name));
  const { pid } = nginx.child;
  return { host, port, address, url: `http://${address}`, pid, write, remove, stop };
}

// With no master there is no worker to outlive the test, or to lose its right to read the files.
function configuration(http) {
  return `
    daemon off;
    master_process off;
    pid nginx.pid;
    error_log stderr;
    events {}
    http {
      access_log off;
      ${TEMP_PATHS.map((name) => `${name}_temp_path ${name};`).join('\n')}
      ${http}
    }`;
}
