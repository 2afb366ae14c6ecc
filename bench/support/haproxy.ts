import { at } from './lists.js';
import { HOST } from './ports.js';
import { locate } from './programs.js';
import type { Stage } from './stage.js';

// Without abortonclose a backend would not learn that a client has gone, as it does from the others.
const COMMON = `
global
  nbthread 1
  maxconn 2000
defaults
  mode http
  balance leastconn
  http-reuse always
  option abortonclose
  timeout connect 1s
  timeout client 1m
  timeout server 1m
`;

/** A balancer on each port, over the backends of the same index. */
export function haproxyArguments(
  stage: Stage,
  listens: readonly number[],
  backends: readonly (readonly number[])[],
  http2 = false,
  /** Further lines of `defaults`. */
  defaults = '',
): string[] {
  const blocks = listens.map((listen, index) =>
    balancer(listen, at(backends, index), http2 ? ' proto h2' : ''),
  );
  return [
    locate('haproxy'),
    '-db',
    '-f',
    stage.write('haproxy.cfg', COMMON + defaults + blocks.join('')),
  ];
}

function balancer(listen: number, backends: readonly number[], options: string): string {
  const servers = backends.map((port) => `  server s${port} ${HOST}:${port}${options}\n`);
  return `listen fleet${listen}\n  bind ${HOST}:${listen}${options}\n${servers.join('')}`;
}
