// Each proxy with one worker, kept-alive connections to one backend, and no access log.
import { at } from '../support/lists.js';
import { envoyArguments, LEAST_REQUEST } from '../support/envoy.js';
import { haproxyArguments } from '../support/haproxy.js';
import { IMAGE_ENV } from '../support/image.js';
import { nginxArguments, nginxBalancer } from '../support/nginx.js';
import { freePorts, HOST } from '../support/ports.js';
import { locate } from '../support/programs.js';
import type { Child, Stage } from '../support/stage.js';
import { startOn } from './process.js';

export interface Proxy {
  readonly child: Child;
  readonly port: number;
  /** A further hop, whose CPU counts with this one's. */
  readonly next?: Proxy;
}

export type Command = (stage: Stage, port: number, origin: number) => string[];

export const PROXIES = {
  Plimsoll: (stage, port, origin) =>
    plimsollArguments(stage, port, { upstreams: { app: { servers: [`${HOST}:${origin}`] } } }),
  'Plimsoll, `inbound`': (stage, port, origin) =>
    plimsollArguments(stage, port, {
      listeners: [],
      inbound: [{ listen: `${HOST}:${port}`, app: `${HOST}:${origin}` }],
    }),
  Caddy: (stage, port, origin) => [locate('caddy'), 'run', '--config', caddy(stage, port, origin)],
  Envoy: (stage, port, origin) => envoyArguments(stage, [port], [[origin]]),
  HAProxy: (stage, port, origin) => haproxyArguments(stage, [port], [[origin]]),
  nginx: (stage, port, origin) => nginxArguments(stage, [nginxBalancer(port, [origin])]),
} satisfies Record<string, Command>;

/** The same with HTTP/2 on both sides. */
export const GRPC_PROXIES = {
  Plimsoll: (stage, port, origin) =>
    plimsollArguments(stage, port, {
      upstreams: { app: { servers: [`${HOST}:${origin}`], protocol: 'http2' } },
    }),
  'Plimsoll, `inbound`': (stage, port, origin) =>
    plimsollArguments(stage, port, {
      listeners: [],
      inbound: [{ listen: `${HOST}:${port}`, app: `${HOST}:${origin}`, protocol: 'http2' }],
    }),
  Envoy: (stage, port, origin) => envoyArguments(stage, [port], [[origin]], LEAST_REQUEST, true),
  HAProxy: (stage, port, origin) => haproxyArguments(stage, [port], [[origin]], true),
} satisfies Record<string, Command>;

export type ProxyName = keyof typeof PROXIES;

/** As in a pod of the chart, where the budget is found and its upkeep paid for. */
const CHART_LIMIT = { PLIMSOLL_LIMITS_MEMORY: '512MiB' };

export async function startProxy(
  stage: Stage,
  command: (port: number) => string[],
  env: Record<string, string> = {},
): Promise<Proxy> {
  const port = at(await freePorts(1), 0);
  const args = command(port);
  const own = args[0] === process.execPath ? { ...IMAGE_ENV, ...CHART_LIMIT } : {};
  const child = startOn('proxy', stage, args, { HOME: stage.folder, ...own, ...env });
  await child.listening([port]);
  return { child, port };
}

export function plimsollArguments(
  stage: Stage,
  port: number,
  { routes, ...settings }: Record<string, unknown>,
): string[] {
  const anyPort = { listen: `${HOST}:0` };
  const listeners = [{ listen: `${HOST}:${port}`, routes }];
  const text = JSON.stringify({ probes: anyPort, admin: anyPort, listeners, ...settings });
  return [process.execPath, locate('plimsoll'), '--config', stage.write(`${port}.json`, text)];
}

function caddy(stage: Stage, port: number, origin: number): string {
  const handler = {
    handler: 'reverse_proxy',
    upstreams: [{ dial: `${HOST}:${origin}` }],
    transport: { protocol: 'http', keep_alive: { max_idle_conns_per_host: 256 } },
  };
  const server = { listen: [`${HOST}:${port}`], routes: [{ handle: [handler] }] };
  const config = { admin: { disabled: true }, apps: { http: { servers: { server } } } };
  return stage.write('caddy.json', JSON.stringify(config));
}
