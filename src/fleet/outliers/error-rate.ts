/** An outlier needs at least this many recent requests, and this many failures among them. */
const MIN_REQUESTS = 20;
const MIN_FAILURES = 8;
/** Its error rate must exceed its peers' by all of: a difference, a ratio and a z-score. */
const MIN_EXCESS = 0.1;
const MIN_RATIO = 2;
const MIN_DEVIATIONS = 4;

/** One backend's counts of requests and failures, which fade with time. */
export class ErrorRate {
  #requests = 0;
  #failures = 0;
  #atMs = 0;

  constructor(private readonly halfLifeMs: number) {}

  /** 0 until there are enough requests to tell. */
  get share(): number {
    return this.#requests < MIN_REQUESTS ? 0 : this.#failures / this.#requests;
  }

  add(failed: boolean, nowMs: number): void {
    const faded = 2 ** ((this.#atMs - nowMs) / this.halfLifeMs);
    // The counts never decay below a usable sample, or a backend with little traffic would escape.
    const kept = Math.min(1, Math.max(faded, (2 * MIN_REQUESTS) / this.#requests));
    this.#requests = this.#requests * kept + 1;
    this.#failures = this.#failures * kept + Number(failed);
    this.#atMs = nowMs;
  }

  /** Says how this backend stands out from the others, if it does. */
  outlierAmong(others: readonly ErrorRate[]): string | undefined {
    const [requests, failures] = [this.#requests, this.#failures];
    const peerRequests = others.reduce((sum, each) => sum + each.#requests, 0);
    if (Math.min(requests, peerRequests) < MIN_REQUESTS || failures < MIN_FAILURES)
      return undefined;
    const peerFailures = others.reduce((sum, each) => sum + each.#failures, 0);
    const own = failures / requests;
    const peers = peerFailures / peerRequests;
    const overall = (failures + peerFailures) / (requests + peerRequests);
    const deviation = Math.sqrt(overall * (1 - overall) * (1 / requests + 1 / peerRequests));
    const standsOut =
      own > MIN_RATIO * peers && own - peers > Math.max(MIN_EXCESS, MIN_DEVIATIONS * deviation);
    const percent = (rate: number): string => `${Math.round(100 * rate)}%`;
    return standsOut
      ? `${percent(own)} of its requests fail, and ${percent(peers)} of its peers'`
      : undefined;
  }
}
