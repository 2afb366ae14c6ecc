// The upstream and the listener for one port of a Service that a workload calls.
import type { Mapping } from '../yaml/data.js';
import type { Adoption } from './adoption.js';
import { nameFrom } from './calls.js';
import { isHttp } from './protocols.js';
import { preferenceOf, type ServicePort } from './services.js';

export const LOOPBACK = '127.0.0.1';
/** The default would cut a long poll that the Service carries. */
const TIMEOUTS = { headers: '1h' };

/** Tells whether a port's pods may have an inbound entry, and so report their load. */
export type Reports = (port: ServicePort) => boolean;

/**
 * Gives false if the user has taken that listener out. `host` is what the callee is to see, where
 * the app no longer sends it.
 */
export function listen(
  adoption: Adoption,
  port: ServicePort,
  address: string,
  reports: Reports,
  host?: string,
): boolean {
  const { workload, survey, configuration } = adoption;
  const { service, name, number, transport } = port;
  const speaks = survey.protocols.ofService(port);
  const upstream = upstreamOf(adoption, port);
  // A name of digits would be read as a number.
  const suffix = name === undefined ? '' : `:${/^\d+$/.test(name) ? number : name}`;
  const settings: Mapping = {
    service: nameFrom(workload, service) + suffix,
    protocol: speaks === 'http2' ? speaks : undefined,
    prefer: preferenceOf(service),
    load: reports(port) ? undefined : false,
    timeouts: isHttp(speaks) ? TIMEOUTS : undefined,
  };
  return configuration.upstream(upstream, settings, {
    listen: address,
    protocol: isHttp(speaks) ? undefined : transport.toLowerCase(),
    upstream,
    routes: host === undefined ? undefined : [{ upstream, rewrite: { host } }],
  });
}

/** No Service has `_` in its name, so that one's port cannot be taken for another. */
export function upstreamOf({ workload }: Adoption, port: ServicePort): string {
  const name = nameFrom(workload, port.service);
  return port === port.service.ports[0] ? name : `${name}_${port.name ?? port.number}`;
}
