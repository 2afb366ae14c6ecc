import { PREFER_TLS } from '../config/database-url/tls.js';
import type { Addressed, AddressedCheckConfig, ServerCheckConfig } from '../config/schema/check.js';
import { DEFAULT_CLIENT_TLS, type ClientTlsConfig } from '../config/schema/tls.js';
import { atPort, type Address } from '../wire/net/address.js';
import { Dialer, type DialOptions } from '../wire/net/dialer.js';
import type { Runtime } from '../support/runtime.js';
import type { Protocol } from '../wire/http/transport.js';
import type { Check } from './check.js';
import { dnsProbe } from './dns.js';
import { grpcProbe } from './grpc.js';
import { httpProbe } from './http.js';
import { checkOf, type Probe } from './probe.js';
import { redisProbe } from './redis.js';
import { sqlProbe } from './sql/index.js';
import { tcpProbe } from './tcp.js';
import { tlsProbe } from './tls.js';
import { udpProbe } from './udp.js';
import { upstreamProbe, type StatesOf } from './upstream.js';

/** How an upstream connects to its backends' traffic port. */
export interface TrafficPort extends DialOptions {
  /** Nothing if it is not set. */
  readonly protocol: Protocol | undefined;
  readonly tls: ClientTlsConfig | false;
}

/** The dialer needs no time-out of its own, since the check's deadline covers connecting. */
const NO_TIMEOUT_MS = 2 ** 31 - 1;

type CheckRuntime = Pick<Runtime, 'clock' | 'log'>;

export function createCheck(
  config: AddressedCheckConfig,
  runtime: CheckRuntime,
  statesOf: StatesOf,
): Check {
  if (config.type === 'dns') return checkOf(dnsProbe(config), runtime.clock);
  if (config.type === 'upstream') return checkOf(upstreamProbe(config, statesOf), runtime.clock);
  const dialer = new Dialer({ timeoutMs: NO_TIMEOUT_MS, tls: tlsOf(config) }, runtime);
  return checkOf(probeOf(config, dialer), runtime.clock);
}

/**
 * Makes the same check for any number of backends, which share its certificates. A check of the traffic
 * port uses the traffic's protocol and TLS settings, unless it sets its own.
 */
export function backendChecks(
  own: ServerCheckConfig,
  link: TrafficPort,
  runtime: CheckRuntime,
): (backend: Address) => Check {
  const config = own.port ? own : withTrafficSettings(link, own);
  const { mtls, proxyProtocol }: Partial<TrafficPort> = own.port ? {} : link;
  const dialer = new Dialer(
    { timeoutMs: NO_TIMEOUT_MS, tls: tlsOf(config), mtls, proxyProtocol },
    runtime,
  );
  return (backend) =>
    checkOf(
      probeOf({ ...config, address: atPort(backend, own.port), alternates: [] }, dialer),
      runtime.clock,
    );
}

function withTrafficSettings(
  { protocol, tls }: TrafficPort,
  check: ServerCheckConfig,
): ServerCheckConfig {
  if (check.type === 'udp') return check;
  const secured = { ...check, tls: check.tls ?? (tls || undefined) };
  return secured.type === 'http' ? { ...secured, protocol: secured.protocol ?? protocol } : secured;
}

function tlsOf(config: ServerCheckConfig): ClientTlsConfig | false {
  if (config.type === 'udp') return false;
  if (config.type === 'postgres' || config.type === 'mysql')
    return config.tls ?? (config.url ? PREFER_TLS : false);
  const url = config.type === 'http' ? (config.url ?? config.base) : undefined;
  return (
    config.tls ?? ((config.type === 'tls' || url?.protocol === 'https:') && DEFAULT_CLIENT_TLS)
  );
}

function probeOf(config: Addressed<ServerCheckConfig>, dialer: Dialer): Probe {
  switch (config.type) {
    case 'http':
      return httpProbe(config, dialer);
    case 'tcp':
      return tcpProbe(config, dialer);
    case 'udp':
      return udpProbe(config, dialer.clock);
    case 'tls':
      return tlsProbe(config, dialer);
    case 'grpc':
      return grpcProbe(config, dialer);
    case 'redis':
      return redisProbe(config, dialer);
    case 'postgres':
    case 'mysql':
      return sqlProbe({ ...config, tls: tlsOf(config) }, dialer);
  }
}
