// What of a new configuration a running sidecar can take.
import { routesOf, type Config } from '../../config/schema/index.js';
import { bindingsOf, type ListenerConfig } from '../../config/schema/listener.js';
import type { InboundConfig } from '../../config/schema/report.js';
import { PlimsollError } from '../../support/errors.js';
import { fingerprintOf } from '../../support/renewable.js';

export interface Plan {
  readonly config: Config;
  /** The settings that keep their old values in `config`. */
  readonly needsRestart: readonly string[];
}

/** Throws if nothing should change. */
export function planReload(running: Config, wanted: Config): Plan {
  if (isBlank(wanted) && !isBlank(running))
    refuse('it has no upstream, check or inbound entry left, so it is taken as half-written');

  const needsRestart: string[] = [];
  /** Gives `next`, but for the settings that are not `live`, which stay as they are. */
  const merge = <T extends object>(now: T, next: T, live: (keyof T)[], prefix: string): T => {
    const merged = { ...now };
    for (const key of Object.keys({ ...now, ...next }) as (keyof T & string)[]) {
      if (live.includes(key)) merged[key] = next[key];
      else if (fingerprintOf(now[key]) !== fingerprintOf(next[key]))
        needsRestart.push(prefix + key);
    }
    return merged;
  };

  const open = bindingsOf(running.listeners);
  const listeners = [...bindingsOf(wanted.listeners)].map(([binding, next], index) => {
    const now = open.get(binding);
    const at = `listeners[${index}].`;
    // Its upstream and routes were written for the new port, so they cannot go in without it.
    if (now && now.protocol !== next.protocol) refuse(`${at}protocol needs a restart`);
    if (!now && running.listeners.some((each) => overlaps(each, next)))
      refuse(`${at}listen needs a restart, since its port is open on another address`);
    return now ? merge(now, next, ['upstream', 'routes', 'unknownHosts', 'mtls'], at) : next;
  });
  // A token that was dropped along with a move to loopback still guards the port that is open.
  const stays = running.admin.listen.text === wanted.admin.listen.text;
  const admin = merge(running.admin, wanted.admin, stays ? ['token'] : [], 'admin.');
  for (const key of ['probes', 'report', 'limits', 'kubernetes', 'resolver', 'tracing'] as const)
    merge(running[key], wanted[key], [], `${key}.`);
  const inbound = running.inbound.map((now, index) => {
    const { routes, mtls } = successorOf(now, index, wanted) ?? now;
    return { ...now, routes, mtls };
  });
  if ([...listeners, ...inbound].some(({ tls, mtls }) => tls && mtls))
    refuse('to replace the tls of a port by mtls needs a restart');
  const identity =
    wanted.identity ?? (inbound.some(({ mtls }) => mtls) ? running.identity : undefined);
  if (fingerprintOf(inbound) !== fingerprintOf(wanted.inbound)) needsRestart.push('inbound');
  const { upstreams, cache, readiness, shutdown, log } = wanted;
  for (const { upstream, mirror, auth } of inbound.flatMap(({ routes }) => routes))
    for (const name of [upstream, mirror?.upstream, auth?.request?.upstream])
      if (name && !upstreams.has(name))
        refuse(`the upstream ${name} is used by an inbound entry that stays until a restart`);
  return {
    config: {
      ...running,
      listeners,
      inbound,
      admin,
      identity,
      upstreams,
      cache,
      readiness,
      shutdown,
      log,
    },
    needsRestart,
  };
}

/** The entry that is meant for the same port. Those that ask for a free one go by their order. */
function successorOf(
  { listen }: InboundConfig,
  index: number,
  { inbound }: Config,
): InboundConfig | undefined {
  return [inbound[index], ...inbound].find((each) => each?.listen.text === listen.text);
}

function isBlank(config: Config): boolean {
  const { upstreams, readiness, inbound } = config;
  return upstreams.size + readiness.checks.length + inbound.length + routesOf(config).length === 0;
}

function overlaps(a: ListenerConfig, b: ListenerConfig): boolean {
  const everywhere = [a, b].some(({ listen }) => ['', '0.0.0.0', '::'].includes(listen.host));
  const sameKind = (a.protocol === 'udp') === (b.protocol === 'udp');
  return everywhere && sameKind && a.listen.port !== 0 && a.listen.port === b.listen.port;
}

function refuse(problem: string): never {
  throw new PlimsollError('CONFIG', problem);
}
