import { at } from '../lists.js';
import { freePorts, HOST } from '../ports.js';
import { locate } from '../programs.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

const TEMP_PATHS = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'];

export const nginx: Contender = {
  needs: 'nginx',
  reports: 'none',
  async start({ stage, fleet, orders }) {
    const balancers = await freePorts(BALANCERS);
    const blocks = orders(fleet.backends).map((ports, i) => balancer(at(balancers, i), ports));
    const file = stage.write('nginx.conf', configuration(blocks));
    const args = ['-p', stage.folder, '-c', file, '-e', 'stderr'];
    await stage.start('nginx', locate('nginx'), args).listening(balancers);
    return { balancers, direct: fleet.backends };
  },
};

function balancer(listen: number, backends: readonly number[]): string {
  return `
    upstream fleet${listen} {
      least_conn;
      ${backends.map((port) => `server ${HOST}:${port};`).join('\n')}
      keepalive 256;
      keepalive_requests 1000000;
    }
    server {
      listen ${HOST}:${listen};
      location / { proxy_pass http://fleet${listen}; }
    }`;
}

// One process, so that least_conn sees all the requests of its balancer.
function configuration(blocks: readonly string[]): string {
  return `
    daemon off;
    master_process off;
    pid nginx.pid;
    error_log stderr;
    events { worker_connections 8192; }
    http {
      access_log off;
      ${TEMP_PATHS.map((name) => `${name}_temp_path ${name};`).join('\n')}
      keepalive_requests 1000000;
      proxy_http_version 1.1;
      proxy_set_header Connection "";
      ${blocks.join('\n')}
    }`;
}
