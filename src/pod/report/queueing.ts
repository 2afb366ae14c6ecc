/** About the last two hundred requests count… */
const GAIN = 0.01;
/** …and fewer than this many show nothing. */
const LEAST_SAMPLES = 50;
/** The slope of log latency on log crowding is about 1 where requests queue, and 0 where none does. */
const LEAST_SLOPE = 0.2;

/** Learns whether the app's requests wait for one another. In an app with workers to spare, they do not. */
export class Queueing {
  #samples = 0;
  #meanCrowding = 0;
  #meanLatency = 0;
  #variance = 0;
  #covariance = 0;

  get isRuledOut(): boolean {
    return this.#samples >= LEAST_SAMPLES && this.#covariance < LEAST_SLOPE * this.#variance;
  }

  add(crowding: number, latencyMs: number): void {
    const gain = Math.max(GAIN, 1 / ++this.#samples);
    const x = Math.log(crowding) - this.#meanCrowding;
    const y = Math.log1p(latencyMs) - this.#meanLatency;
    this.#meanCrowding += gain * x;
    this.#meanLatency += gain * y;
    this.#variance = (1 - gain) * (this.#variance + gain * x * x);
    this.#covariance = (1 - gain) * (this.#covariance + gain * x * y);
  }
}
