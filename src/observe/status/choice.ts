// Why one try went to its backend.
import { currentLoad } from '../../fleet/estimates/queue.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { LeaseRequest } from '../../fleet/table/choice.js';
import type { FleetView } from './view.js';
import { amount, count, duration } from './words.js';

/** So many of the others stand for them all. */
const COMPARED = 20;

/** Called just after the pick, which the backend's own count then includes. */
export function whyChosen(
  fleet: FleetView,
  backend: Backend,
  claim: LeaseRequest,
  nowMs: number,
): string {
  const { upstream, config } = fleet;
  if (backend === claim.session) return 'it holds the sticky session';
  if (backend === upstream.fallback) return 'the fallback, since no backend could take it';
  if (backend.endpoint.backup) return 'a backup, since no other could take it';
  if (backend.state === 'ejected') return 'it is ejected, and this is its trial or the last resort';
  if (backend.state !== 'healthy')
    return `no backend is known to be healthy; this one's state is ${backend.state}`;
  if (claim.key !== undefined) return `${config.policy}: the request's key leads to it`;
  if (claim.preference)
    return backend === claim.preference.own
      ? "affinity: it is the key's preferred pod"
      : "affinity: the key's preferred pod is busy or has failed, and this is its next";

  const others = upstream.offered
    .slice(0, COMPARED + claim.tried.length)
    .filter((each) => each !== backend && !claim.tried.includes(each));
  if (others.length === 0 && claim.tried.filter((each) => each === backend).length > 1)
    return 'every backend has been tried, so one is tried again';
  if (others.length === 0)
    return `the only backend ${upstream.offered.length > 1 ? 'not yet tried' : 'available'}`;
  if (config.policy === 'round-robin') return 'round-robin: it is its turn';
  if (config.policy === 'random') return 'random: by chance';
  const policy = config.policy.endsWith('hash') ? 'least-load, with no key' : config.policy;
  const peers = `${count(others.length, 'other')} had on average`;
  return `${policy}: it had ${figuresOf([backend], 1, nowMs)}; ${peers} ${figuresOf(others, 0, nowMs)}`;
}

function figuresOf(backends: readonly Backend[], own: number, nowMs: number): string {
  const mean = (read: (backend: Backend) => number | undefined): number | null => {
    const values = backends.flatMap((backend) => read(backend) ?? []);
    return values.length > 0 ? values.reduce((sum, value) => sum + value) / values.length : null;
  };
  const load = mean(({ report }) => currentLoad(report, nowMs));
  const latencyMs = mean((backend) => backend.latencyMs);
  return [
    `${amount(mean(({ inFlight }) => inFlight - own))} in flight`,
    load !== null && `load ${amount(load)}`,
    latencyMs !== null && `latency ${duration(latencyMs)}`,
  ]
    .filter(Boolean)
    .join(', ');
}
