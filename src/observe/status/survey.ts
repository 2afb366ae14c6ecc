// Reads the running parts into the shapes of status.ts.
import type { Memory } from '../../support/memory.js';
import type { Identity } from '../../wire/net/identity.js';
import { timeOf, type Svid } from '../../wire/net/svid.js';
import type { FleetView } from './view.js';
import { currentLoad } from '../../fleet/estimates/queue.js';
import type { ReadinessResult } from '../../pod/readiness/item.js';
import type { Inbound } from '../../pod/report/inbound.js';
import type { History } from './history.js';
import type {
  BackendStatus,
  CheckStatus,
  IdentityStatus,
  InboundStatus,
  MemoryStatus,
  UpstreamStatus,
  Validity,
} from './status.js';
import { Explainer, type Traffic } from './why.js';

/** A group's checks follow it. */
export function checkStatuses(results: readonly ReadinessResult[], group?: string): CheckStatus[] {
  return results.flatMap(({ name, ok, optional, detail, pending, members }) => [
    { name, group: group ?? null, ok, optional, detail, pending },
    ...checkStatuses(members, name),
  ]);
}

export function inboundStatus(
  { config, app, declines }: Inbound,
  mtls: string | undefined,
): InboundStatus {
  const { inFlight, serviceMs } = app.meter.queue();
  return {
    listen: config.listen.text,
    app: config.app.text,
    mtls,
    inFlight,
    maxInFlight: config.maxInFlight ?? null,
    waiting: app.queue.length,
    declines,
    serviceMs: serviceMs === 0 ? null : rounded(serviceMs),
  };
}

export function upstreamStatus(fleet: FleetView, history: History, nowMs: number): UpstreamStatus {
  const { upstream, config, discovery, reader, poller, service } = fleet;
  const { affinity } = fleet.destination;
  const traffic = upstream.backendsAndFallback.map((backend) => ({
    backend,
    tries: history.recentTries(backend),
    lastMinute: history.lastMinute(backend),
  }));
  const total = traffic.reduce((sum, { tries }) => sum + tries, 0);
  const explainer = new Explainer(traffic, upstream.offered, config, nowMs);

  const backendStatus = (each: Traffic): BackendStatus => {
    const { backend } = each;
    const { endpoint, report, latencyMs } = backend;
    const { why, troubled } = explainer.explain(each);
    return {
      address: endpoint.address.text,
      pod: endpoint.pod ?? null,
      zone: endpoint.zone ?? null,
      weight: endpoint.weight,
      state: backend.state,
      reason: backend.reason ?? null,
      why,
      troubled,
      drained: backend.standing.drained,
      load: currentLoad(report, nowMs) ?? null,
      loadAgeMs: report ? Math.round(nowMs - report.atMs) : null,
      loadProblem: poller?.problemOf(backend) ?? null,
      share: total === 0 ? null : rounded(each.tries / total, 5),
      inFlight: backend.inFlight,
      requests: backend.requests,
      failures: backend.failures,
      declines: backend.declines,
      hedges: backend.hedges,
      recentFailures: each.lastMinute.failures,
      latencyMs: latencyMs === undefined ? null : rounded(latencyMs),
    };
  };

  const backends = traffic.map(backendStatus);
  const fallback = upstream.fallback && backends.pop();
  return {
    name: upstream.name,
    service: service && [service.name, service.namespace].filter(Boolean).join('.'),
    policy: config.policy,
    problem: fleet.problem ?? null,
    discoveryAgeMs:
      discovery.confirmedAtMs === undefined ? null : Math.round(nowMs - discovery.confirmedAtMs),
    ignoredReports: reader?.ignored ?? 0,
    ejectionCap: fleet.ejector?.capReached ?? null,
    triesPerSecond: rounded(total / Math.max(1, history.recentMs(nowMs) / 1000)),
    backends,
    fallback: fallback ?? null,
    affinity: affinity && {
      requests: { ...affinity.counts },
      firstTokenMs: affinity.firstByteMs === undefined ? null : rounded(affinity.firstByteMs),
    },
  };
}

function rounded(value: number, places = 2): number {
  return Math.round(value * 10 ** places) / 10 ** places;
}

export function identityStatus({ isOn, latest, problem }: Identity): IdentityStatus | null {
  const span = ({ fromMs, toMs }: Svid['validity']): Validity => ({
    from: timeOf(fromMs),
    to: timeOf(toMs),
  });
  if (!isOn) return null;
  return {
    id: latest?.id ?? null,
    certificate: latest ? span(latest.validity) : null,
    bundle: latest ? span(latest.bundleValidity) : null,
    problem: problem ?? null,
  };
}

export function memoryStatus(memory: Memory): MemoryStatus {
  const { limitBytes = null, heldBytes, pressure, counts } = memory;
  const usedBytes = limitBytes === null ? null : Math.round(memory.usedBytes);
  return { limitBytes, usedBytes, heldBytes, pressure, ...counts };
}
