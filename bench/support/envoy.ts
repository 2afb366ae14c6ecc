import { at } from './lists.js';
import { HOST } from './ports.js';
import { locate } from './programs.js';
import type { Stage } from './stage.js';

/** A full scan sends slow backends less than the default two choices do. */
export const LEAST_REQUEST = extension('load_balancing_policies.least_request', 'LeastRequest', {
  selection_method: 'FULL_SCAN',
});

const OVER_HTTP2 = {
  typed_extension_protocol_options: {
    'envoy.extensions.upstreams.http.v3.HttpProtocolOptions': {
      '@type': 'type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions',
      explicit_http_config: { http2_protocol_options: {} },
    },
  },
};

/** A balancer on each port, over the backends of the same index. */
export function envoyArguments(
  stage: Stage,
  listens: readonly number[],
  backends: readonly (readonly number[])[],
  policy = LEAST_REQUEST,
  http2 = false,
  more: { readonly route?: object; readonly cluster?: object } = {},
): string[] {
  const clusters = listens.map((port, index) => ({
    ...cluster(`fleet${port}`, at(backends, index), policy),
    ...(http2 && OVER_HTTP2),
    ...more.cluster,
  }));
  const listeners = listens.map((port) => listener(`fleet${port}`, port, more.route));
  const file = stage.write(
    'envoy.json',
    JSON.stringify({ static_resources: { listeners, clusters } }),
  );
  return [
    locate('envoy'),
    '-c',
    file,
    '--concurrency',
    '1',
    '--disable-hot-restart',
    '-l',
    'error',
  ];
}

function cluster(name: string, ports: readonly number[], policy: object): object {
  const lb_endpoints = ports.map((port) => ({ endpoint: { address: address(port) } }));
  return {
    name,
    load_assignment: { cluster_name: name, endpoints: [{ lb_endpoints }] },
    load_balancing_policy: { policies: [{ typed_extension_config: policy }] },
  };
}

function listener(name: string, port: number, route?: object): object {
  const routes = [{ match: { prefix: '/' }, route: { cluster: name, ...route } }];
  const manager = extension('filters.network.http_connection_manager', 'HttpConnectionManager', {
    stat_prefix: name,
    route_config: { virtual_hosts: [{ name, domains: ['*'], routes }] },
    http_filters: [extension('filters.http.router', 'Router')],
  });
  return { name, address: address(port), filter_chains: [{ filters: [manager] }] };
}

export function extension(name: string, message: string, settings: object = {}): object {
  const type = `type.googleapis.com/envoy.extensions.${name}.v3.${message}`;
  return { name: `envoy.${name}`, typed_config: { '@type': type, ...settings } };
}

function address(port: number): object {
  return { socket_address: { address: HOST, port_value: port } };
}
