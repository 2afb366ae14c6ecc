/** What it takes to be an outlier: this many recent requests, and this many of them failed… */
const MIN_REQUESTS = 20;
const MIN_FAILURES = 8;
/** …at a rate this far above its peers', in points, as a multiple, and in standard deviations. */
const MIN_EXCESS = 0.1;
const MIN_RATIO = 2;
const MIN_DEVIATIONS = 4;

/** Counts of requests and failures that fade with time. */
export class ErrorRate {
  requests = 0;
  failures = 0;
  #atMs = 0;

  constructor(private readonly halfLifeMs: number) {}

  add(requests: number, failures: number, nowMs: number): void {
    const kept = Math.exp((Math.LN2 * (this.#atMs - nowMs)) / this.halfLifeMs);
    this.requests = Math.max(0, this.requests * kept + requests);
    this.failures = Math.max(0, this.failures * kept + failures);
    this.#atMs = nowMs;
  }

  /** Takes this backend's counts out of its fleet's, and forgets them. */
  withdrawFrom(fleet: ErrorRate, nowMs: number): void {
    this.add(0, 0, nowMs);
    fleet.add(-this.requests, -this.failures, nowMs);
    this.requests = this.failures = 0;
  }

  /** Says how this backend stands out from the rest of `fleet`, if it does. Both are up to date. */
  outlierIn(fleet: ErrorRate): string | undefined {
    const peerRequests = fleet.requests - this.requests;
    if (Math.min(this.requests, peerRequests) < MIN_REQUESTS || this.failures < MIN_FAILURES)
      return undefined;
    const own = this.failures / this.requests;
    const peers = Math.max(0, fleet.failures - this.failures) / peerRequests;
    const overall = fleet.failures / fleet.requests;
    const deviation = Math.sqrt(overall * (1 - overall) * (1 / this.requests + 1 / peerRequests));
    const standsOut =
      own > MIN_RATIO * peers && own - peers > Math.max(MIN_EXCESS, MIN_DEVIATIONS * deviation);
    const percent = (rate: number): string => `${Math.round(100 * rate)}%`;
    return standsOut
      ? `${percent(own)} of its requests fail, and ${percent(peers)} of its peers'`
      : undefined;
  }
}
