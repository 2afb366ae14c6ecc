/** What only a Plimsoll in front of a backend can tell. */
export interface QueueReading {
  /** The requests of all callers that are work. */
  readonly inFlight: number;
  /** Open beside those. An older sidecar gives none, and counts them in `inFlight`. */
  readonly streams?: number | undefined;
  /** 0 until it has served a request. */
  readonly serviceMs: number;
  /** What it expects for a new request. Only a sidecar that can decline one states it. */
  readonly waitMs?: number | undefined;
}

/** What a backend says of its load. */
export interface Reading {
  readonly value: number;
  readonly queue?: QueueReading | undefined;
}

export interface LoadReport extends Reading {
  readonly atMs: number;
  /** How long after `atMs` the next one is due. */
  readonly refreshMs: number;
}

// Ages, in refreshes. Jitter and the poll's own time may make one up to a third late.
const FIRST_MISSED = 1 + 1 / 3;
const THIRD_MISSED = 3 + 1 / 3;

/** 1 until a refresh is missed, then falling to 0 as the third one is. */
export function trustIn({ atMs, refreshMs }: LoadReport, nowMs: number): number {
  const age = (nowMs - atMs) / refreshMs;
  return Math.max(0, Math.min(1, (THIRD_MISSED - age) / (THIRD_MISSED - FIRST_MISSED)));
}

/** The reported load, while it is still believed. */
export function currentLoad(report: LoadReport | undefined, nowMs: number): number | undefined {
  return report && trustIn(report, nowMs) > 0 ? report.value : undefined;
}
