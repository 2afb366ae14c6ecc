import { Agent, get } from 'node:http';
import { text } from 'node:stream/consumers';
import { sleep, systemClock } from '../support/clock.js';

const REQUESTS_PER_SECOND = 120;
const TIMEOUT_MS = 5000;

/** Counts latencies in steps of a millisecond, so that its size does not grow with the run. */
export class LatencyHistogram {
  count = 0;
  readonly #byMs = new Uint32Array(TIMEOUT_MS + 1);

  add(latencyMs: number): void {
    const step = Math.min(Math.round(latencyMs), TIMEOUT_MS);
    this.#byMs[step] = (this.#byMs[step] ?? 0) + 1;
    this.count++;
  }

  percentile(share: number): number | undefined {
    if (this.count === 0) return undefined;
    let seen = 0;
    return this.#byMs.findIndex((count) => (seen += count) >= share * this.count);
  }
}

export interface Answer {
  readonly backend: string;
  readonly refused: boolean;
}

/** What the client saw over some time. */
export class Measurements {
  failed = 0;
  refused = 0;
  readonly all = new LatencyHistogram();
  readonly byBackend = new Map<string, LatencyHistogram>();

  /** With no answer, the request failed. */
  add(answer: Answer | undefined, latencyMs: number): void {
    if (answer === undefined) {
      this.failed++;
      return;
    }
    const { backend, refused } = answer;
    if (refused) this.refused++;
    const histogram = this.byBackend.get(backend) ?? new LatencyHistogram();
    this.byBackend.set(backend, histogram);
    histogram.add(latencyMs);
    this.all.add(latencyMs);
  }
}

/** Sends requests at random moments, without waiting for answers, until the signal aborts. */
export async function sendTraffic(
  url: string,
  onAnswer: (answer: Answer | undefined, latencyMs: number) => void,
  signal: AbortSignal,
): Promise<void> {
  const agent = new Agent({ keepAlive: true });
  const pending = new Set<Promise<void>>();
  while (!signal.aborted) {
    const startMs = systemClock.now();
    const request = sendRequest(url, agent).then((answer) => {
      pending.delete(request);
      onAnswer(answer, systemClock.now() - startMs);
    });
    pending.add(request);
    await sleep(systemClock, (-Math.log(1 - Math.random()) * 1000) / REQUESTS_PER_SECOND, signal);
  }
  await Promise.all(pending);
  agent.destroy();
}

function sendRequest(url: string, agent: Agent): Promise<Answer | undefined> {
  return new Promise((resolve) => {
    const failed = (): void => resolve(undefined);
    get(url, { agent, signal: AbortSignal.timeout(TIMEOUT_MS) }, (response) => {
      const refused = response.statusCode === 404;
      text(response).then(
        (backend) =>
          resolve(refused || response.statusCode === 200 ? { backend, refused } : undefined),
        failed,
      );
    }).on('error', failed);
  });
}
