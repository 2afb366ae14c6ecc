import { stringify } from 'yaml';
import { at } from '../../support/lists.js';
import { freePorts, HOST } from '../../support/ports.js';
import { locate } from '../../support/programs.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

export const traefik: Contender = {
  needs: 'traefik',
  reports: 'none',
  async start({ stage, fleet, orders, grpc }) {
    const balancers = await freePorts(BALANCERS);
    const routes = routing(balancers, orders(fleet.backends), grpc ? 'h2c' : 'http');
    const settings = installation(balancers, stage.write('routing.yaml', stringify(routes)));
    const file = stage.write('traefik.yaml', stringify(settings));
    const child = stage.start('traefik', [locate('traefik'), `--configFile=${file}`]);
    // It listens before it has read its routes, and answers 404 until then.
    for (const port of balancers) await child.until(() => answersPing(port));
    return { balancers, direct: fleet.backends };
  },
};

function installation(listens: readonly number[], filename: string): object {
  return {
    global: { checkNewVersion: false, sendAnonymousUsage: false },
    log: { level: 'ERROR' },
    ping: { manualRouting: true },
    serversTransport: { maxIdleConnsPerHost: 256 },
    entryPoints: byName(listens, (port) => ({ address: `${HOST}:${port}` })),
    providers: { providersThrottleDuration: '10ms', file: { filename, watch: false } },
  };
}

/** A service for each balancer, since a service is what keeps the times and counts. */
function routing(listens: readonly number[], backends: number[][], scheme: string): object {
  const routers = byName(listens, (port) => ({
    entryPoints: [nameOf(port)],
    rule: 'PathPrefix(`/`)',
    priority: 1,
    service: nameOf(port),
  }));
  const ping = { rule: 'Path(`/ping`)', priority: 2, service: 'ping@internal' };
  const services = byName(listens, (_, index) => {
    const servers = at(backends, index).map((port) => ({ url: `${scheme}://${HOST}:${port}` }));
    return { loadBalancer: { strategy: 'leasttime', servers } };
  });
  return { http: { routers: { ...routers, ping }, services } };
}

function nameOf(port: number): string {
  return `fleet${port}`;
}

function byName(ports: readonly number[], make: (port: number, index: number) => object): object {
  return Object.fromEntries(ports.map((port, index) => [nameOf(port), make(port, index)]));
}

function answersPing(port: number): Promise<boolean> {
  return fetch(`http://${HOST}:${port}/ping`, { method: 'HEAD' }).then(
    ({ ok }) => ok,
    () => false,
  );
}
