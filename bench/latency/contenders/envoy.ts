import type { Reports } from '../backends/backend.js';
import { at } from '../lists.js';
import { freePorts, HOST } from '../ports.js';
import { locate } from '../programs.js';
import { BALANCERS } from '../scenarios.js';
import type { Contender } from './contender.js';

/** A full scan sends slow backends less than the default two choices do. */
export const envoyLeastRequest = envoy(
  'none',
  extension('load_balancing_policies.least_request', 'LeastRequest', {
    selection_method: 'FULL_SCAN',
  }),
);

/** A report counts at once, and weights follow as often as Envoy allows. */
export const envoyOrca = envoy(
  'orca',
  extension(
    'load_balancing_policies.client_side_weighted_round_robin',
    'ClientSideWeightedRoundRobin',
    { blackout_period: '0s', weight_update_period: '0.1s' },
  ),
);

function envoy(reports: Reports, policy: object): Contender {
  return {
    needs: 'envoy',
    reports,
    async start({ stage, fleet, orders }) {
      const balancers = await freePorts(BALANCERS);
      const clusters = orders(fleet.backends).map((ports, index) =>
        cluster(`fleet${at(balancers, index)}`, ports, policy),
      );
      const listeners = balancers.map((port) => listener(`fleet${port}`, port));
      const bootstrap = { static_resources: { listeners, clusters } };
      const file = stage.write('envoy.json', JSON.stringify(bootstrap));
      const args = ['-c', file, '--concurrency', '1', '--disable-hot-restart', '-l', 'error'];
      await stage.start('envoy', locate('envoy'), args).listening(balancers);
      return { balancers, direct: fleet.backends };
    },
  };
}

function cluster(name: string, ports: readonly number[], policy: object): object {
  const lb_endpoints = ports.map((port) => ({ endpoint: { address: address(port) } }));
  return {
    name,
    load_assignment: { cluster_name: name, endpoints: [{ lb_endpoints }] },
    load_balancing_policy: { policies: [{ typed_extension_config: policy }] },
  };
}

function listener(name: string, port: number): object {
  const routes = [{ match: { prefix: '/' }, route: { cluster: name } }];
  const manager = extension('filters.network.http_connection_manager', 'HttpConnectionManager', {
    stat_prefix: name,
    route_config: { virtual_hosts: [{ name, domains: ['*'], routes }] },
    http_filters: [extension('filters.http.router', 'Router')],
  });
  return { name, address: address(port), filter_chains: [{ filters: [manager] }] };
}

function extension(name: string, message: string, settings: object = {}): object {
  const type = `type.googleapis.com/envoy.extensions.${name}.v3.${message}`;
  return { name: `envoy.${name}`, typed_config: { '@type': type, ...settings } };
}

function address(port: number): object {
  return { socket_address: { address: HOST, port_value: port } };
}
