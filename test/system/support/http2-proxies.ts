import { once } from 'node:events';
import { connect } from 'node:net';
import { extension } from '../../../bench/support/envoy.js';
import { hostAndPort } from '../../support/clients.js';
import { start } from '../../support/command.js';
import { tempFile } from '../../support/files.js';
import { freePort } from '../../support/ports.js';
import { eventually } from '../../support/wait.js';
import { startNginx } from './nginx.js';
import { program } from './programs.js';

const HTTP_OPTIONS = 'envoy.extensions.upstreams.http.v3.HttpProtocolOptions';

/** Runs nginx with these directives on a port that takes HTTP/2, with TLS if it has a `certificate`. */
export async function startHttp2Nginx(directives, { http = '', files, certificate } = {}) {
  const address = `127.0.0.1:${await freePort()}`;
  const listen = certificate
    ? `listen ${address} http2 ssl;
       ssl_certificate ${certificate.certFile};
       ssl_certificate_key ${certificate.keyFile};`
    : `listen ${address} http2;`;
  const server = `server { ${listen} client_max_body_size 0; ${directives} }`;
  await startNginx('', { http: http + server, files });
  return address;
}

/**
 * Each starts a proxy that speaks HTTP/2 on both sides and never retries, and gives its address.
 * It lets a client open `streams` on one connection.
 */
export const PROXIES = {
  nginx: (to, streams) =>
    startHttp2Nginx(
      `http2_max_concurrent_streams ${streams};
       location / { grpc_pass next; grpc_next_upstream off; }`,
      { http: `upstream next { server ${to}; keepalive 16; }` },
    ),

  HAProxy: (to, streams) =>
    launch(
      'haproxy',
      ['-db', '-f'],
      'haproxy.cfg',
      (address) => `
      global
        nbthread 1
        maxconn 1000
        tune.h2.max-concurrent-streams ${streams}
      listen orders
        mode http
        retries 0
        timeout connect 1m
        timeout client 1m
        timeout server 1m
        bind ${address} proto h2
        server next ${to} proto h2\n`,
    ),

  Envoy: (to, streams) =>
    launch(
      'envoy',
      ['--concurrency', '1', '--disable-hot-restart', '-l', 'error', '-c'],
      'envoy.json',
      (address) => JSON.stringify(bootstrap(address, to, streams)),
    ),
};

async function launch(name, args, file, configFor) {
  const address = `127.0.0.1:${await freePort()}`;
  const { output } = start(program(name), [...args, tempFile(file, configFor(address))]);
  await eventually(async () => {
    const socket = connect(hostAndPort(address));
    await once(socket, 'connect').catch(() => {
      throw new Error(`${name} has not started: ${output.stderr}`);
    });
    socket.destroy();
  });
  return address;
}

function bootstrap(from, to, streams) {
  const at = (address) => {
    const { host, port } = hostAndPort(address);
    return { address: { socket_address: { address: host, port_value: port } } };
  };
  const routes = [{ match: { prefix: '/' }, route: { cluster: 'next', timeout: '0s' } }];
  const manager = extension('filters.network.http_connection_manager', 'HttpConnectionManager', {
    stat_prefix: 'orders',
    codec_type: 'HTTP2',
    http2_protocol_options: { max_concurrent_streams: streams },
    route_config: { virtual_hosts: [{ name: 'orders', domains: ['*'], routes }] },
    http_filters: [extension('filters.http.router', 'Router')],
  });
  const cluster = {
    name: 'next',
    load_assignment: {
      cluster_name: 'next',
      endpoints: [{ lb_endpoints: [{ endpoint: at(to) }] }],
    },
    typed_extension_protocol_options: {
      [HTTP_OPTIONS]: {
        '@type': `type.googleapis.com/${HTTP_OPTIONS}`,
        explicit_http_config: { http2_protocol_options: {} },
      },
    },
  };
  const listener = { ...at(from), filter_chains: [{ filters: [manager] }] };
  return { static_resources: { listeners: [listener], clusters: [cluster] } };
}
