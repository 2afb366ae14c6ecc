import { at } from '../lists.js';
import { freePorts, HOST } from '../ports.js';
import { locate } from '../programs.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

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

export const haproxy: Contender = {
  needs: 'haproxy',
  reports: 'none',
  async start({ stage, fleet, orders }) {
    const balancers = await freePorts(BALANCERS);
    const blocks = orders(fleet.backends).map((ports, i) => balancer(at(balancers, i), ports));
    const file = stage.write('haproxy.cfg', COMMON + blocks.join(''));
    await stage.start('haproxy', locate('haproxy'), ['-db', '-f', file]).listening(balancers);
    return { balancers, direct: fleet.backends };
  },
};

function balancer(listen: number, backends: readonly number[]): string {
  const servers = backends.map((port) => `  server s${port} ${HOST}:${port}\n`);
  return `listen fleet${listen}\n  bind ${HOST}:${listen}\n${servers.join('')}`;
}
