import { HOST } from './ports.js';
import { locate } from './programs.js';
import type { Stage } from './stage.js';

const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

export type NginxBuild = 'nginx' | 'nginx-mainline';

export function nginxArguments(
  stage: Stage,
  blocks: readonly string[],
  name = 'nginx',
  build: NginxBuild = 'nginx',
): string[] {
  // That build's default group is `nobody`, which Debian lacks. For any other user the line is ignored.
  const user = build === 'nginx-mainline' ? 'user root;' : '';
  const file = stage.write(`${name}.conf`, user + configuration(blocks, name));
  return [locate(build), '-p', stage.folder, '-c', file, '-e', 'stderr'];
}

export function nginxBalancer(
  listen: number,
  backends: readonly number[],
  method = 'least_conn',
  grpc = false,
): string {
  const pass = grpc ? 'grpc_pass grpc' : 'proxy_pass http';
  return `
    upstream fleet${listen} {
      ${method};
      ${backends.map((port) => `server ${HOST}:${port};`).join('\n')}
      keepalive 256;
      keepalive_requests 1000000;
    }
    server {
      listen ${HOST}:${listen}${grpc ? ' http2' : ''};
      location / { ${pass}://fleet${listen}; }
    }`;
}

// One process, so that least_conn sees all the requests of its balancer.
function configuration(blocks: readonly string[], name: string): string {
  return `
    daemon off;
    master_process off;
    pid ${name}.pid;
    error_log stderr;
    events { worker_connections 16384; }
    http {
      access_log off;
      ${TEMP_PATHS.map((name) => `${name}_temp_path ${name};`).join('\n')}
      keepalive_requests 1000000;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      ${blocks.join('\n')}
    }`;
}
