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
export type MayReportLoad = (port: ServicePort) => boolean;

/**
 * Adds the upstream and its listener. Returns false if the user has removed that listener. `host`
 * is the `Host` header to restore, where the app's address was rewritten.
 */
export function listen(
  adoption: Adoption,
  port: ServicePort,
  address: string,
  mayReportLoad: MayReportLoad,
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
    load: mayReportLoad(port) ? undefined : false,
    timeouts: isHttp(speaks) ? TIMEOUTS : undefined,
  };
  return configuration.addUpstream(upstream, settings, {
    listen: address,
    protocol: isHttp(speaks) ? undefined : transport.toLowerCase(),
    upstream,
    routes: host === undefined ? undefined : [{ upstream, rewrite: { host } }],
  });
}

/**
 * The upstream's name. No Service has `_` in its name, so `NAME_PORT` cannot collide with another
 * Service.
 */
export function upstreamOf({ workload }: Adoption, port: ServicePort): string {
  const name = nameFrom(workload, port.service);
  return port === port.service.ports[0] ? name : `${name}_${port.name ?? port.number}`;
}
