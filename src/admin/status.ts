import { currentLoad } from '../load/report.js';
import { flatten, type Round } from '../readiness/readiness.js';
import type { Backend, BackendState } from '../upstream/backend.js';
import type { Fleet } from '../fleet.js';

/** The body of `GET /api/status`. What is not known is null. */
export interface Status {
  readonly ready: boolean;
  readonly checks: readonly { name: string; ok: boolean; optional: boolean; detail: string }[];
  readonly upstreams: readonly UpstreamStatus[];
}

export interface UpstreamStatus {
  readonly name: string;
  readonly policy: string;
  /** Why the set of backends may be missing or out of date. */
  readonly problem: string | null;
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

export function statusOf({ ready, results }: Round, upstreams: readonly UpstreamStatus[]): Status {
  const checks = flatten(results).map(({ name, ok, optional, detail }) => ({
    name,
    ok,
    optional,
    detail,
  }));
  return { ready, checks, upstreams };
}

export function upstreamStatus(
  { upstream, config, discovery }: Fleet,
  nowMs: number,
): UpstreamStatus {
  return {
    name: upstream.name,
    policy: config.policy,
    problem: discovery.problem ?? null,
    backends: upstream.backends.map((backend) => backendStatus(backend, nowMs)),
    fallback: upstream.fallback ? backendStatus(upstream.fallback, nowMs) : null,
  };
}

function backendStatus(backend: Backend, nowMs: number): BackendStatus {
  const { endpoint, report, observed, state, inFlight, requests, failures } = backend;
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
    latencyMs: observed.latencyMs === undefined ? null : Number(observed.latencyMs.toFixed(2)),
  };
}
