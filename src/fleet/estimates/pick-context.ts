/** The time, and the traffic of an upstream, as a pick sees them. */
export interface PickContext {
  readonly nowMs: number;
  /** Traffic as a clock: it advances by one when there has been a pick for each backend. */
  readonly round: number;
  /** This sidecar's requests on the whole upstream. */
  readonly inFlight: number;
  /** Those of them that are streams. */
  readonly streams: number;
  /** The request to be placed is expected to be a stream. */
  readonly forStream: boolean;
  /** The fleet's usual time to answer one of them; 0 until one has been. */
  readonly typicalMs: number;
}

export type Stamp = Pick<PickContext, 'nowMs' | 'round'>;

/**
 * How old a piece of evidence is: in rounds of the fleet or in typical answers, whichever is less.
 * It has to be old both in traffic and in time, so the measure holds at any rate and any latency.
 */
export function ageOf(stamp: Stamp, now: Stamp, typicalMs: number): number {
  const rounds = now.round - stamp.round;
  return typicalMs > 0 ? Math.min(rounds, (now.nowMs - stamp.nowMs) / typicalMs) : rounds;
}
