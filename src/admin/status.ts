import { currentLoad } from '../load/report.js';
import { flatten, type Round } from '../readiness/readiness.js';
import type { Inbound } from '../report/inbound.js';
import type { Backend, BackendState } from '../upstream/backend.js';
import type { Fleet } from '../fleet.js';

/** The body of `GET /api/status`. What is not known is null. */
export interface Status {
  readonly ready: boolean;
  readonly checks: readonly { name: string; ok: boolean; optional: boolean; detail: string }[];
  readonly upstreams: readonly UpstreamStatus[];
  readonly inbound: readonly InboundStatus[];
}

export interface InboundStatus {
  readonly listen: string;
  readonly app: string;
  readonly inFlight: number;
  readonly serviceMs: number | null;
}

export interface UpstreamStatus {
  readonly name: string;
  readonly policy: string;
  /** Why the set of backends may be missing or out of date. */
  readonly problem: string | null;
  /** Since the API server last confirmed the set. */
  readonly discoveryAgeMs: number | null;
  /** ORCA reports that were malformed, or lacked the metric. */
  readonly ignoredReports: number;
  readonly backends: readonly BackendStatus[];
  readonly fallback: BackendStatus | null;
}

export interface BackendStatus {
  readonly address: string;
  readonly pod: string | null;
  readonly zone: string | null;
  readonly weight: number;
  readonly state: BackendState;
  /** Why it last changed state. */
  readonly reason: string | null;
  readonly load: number | null;
  readonly loadAgeMs: number | null;
  readonly inFlight: number;
  readonly requests: number;
  readonly failures: number;
  readonly latencyMs: number | null;
}

export function statusOf(
  { ready, results }: Round,
  upstreams: readonly UpstreamStatus[],
  inbound: readonly Inbound[],
): Status {
  const checks = flatten(results).map(({ name, ok, optional, detail }) => ({
    name,
    ok,
    optional,
    detail,
  }));
  return { ready, checks, upstreams, inbound: inbound.map(inboundStatus) };
}

function inboundStatus({ config, app }: Inbound): InboundStatus {
  const { inFlight, serviceMs } = app.meter.queue();
  return {
    listen: config.listen.text,
    app: config.app.text,
    inFlight,
    serviceMs: serviceMs === 0 ? null : Number(serviceMs.toFixed(2)),
  };
}

export function upstreamStatus(
  { upstream, config, discovery, reader }: Fleet,
  nowMs: number,
): UpstreamStatus {
  return {
    name: upstream.name,
    policy: config.policy,
    problem: discovery.problem ?? null,
    discoveryAgeMs:
      discovery.confirmedAtMs === undefined ? null : Math.round(nowMs - discovery.confirmedAtMs),
    ignoredReports: reader?.ignored ?? 0,
    backends: upstream.backends.map((backend) => backendStatus(backend, nowMs)),
    fallback: upstream.fallback ? backendStatus(upstream.fallback, nowMs) : null,
  };
}

function backendStatus(backend: Backend, nowMs: number): BackendStatus {
  const { endpoint, report, experience, state, inFlight, requests, failures } = backend;
  return {
    address: endpoint.address.text,
    pod: endpoint.pod ?? null,
    zone: endpoint.zone ?? null,
    weight: endpoint.weight,
    state,
    reason: backend.reason ?? null,
    load: currentLoad(report, nowMs) ?? null,
    loadAgeMs: report ? Math.round(nowMs - report.atMs) : null,
    inFlight,
    requests,
    failures,
    latencyMs: experience.latencyMs === undefined ? null : Number(experience.latencyMs.toFixed(2)),
  };
}
