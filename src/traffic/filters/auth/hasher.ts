// The one thread that works out slow hashes, so that no request waits for another's login.
import { Worker } from 'node:worker_threads';
import { systemClock, Watchdog } from '../../../support/clock.js';

export interface HashCheck {
  /** As latin1: one character for each byte. */
  readonly password: string;
  readonly hash: string;
}

const MAX_WAITING = 64;
/** The thread takes about 10 MB, so it ends when it has had no work for this long. */
const IDLE_MS = 30_000;

class Hasher {
  /** The thread answers in order. */
  readonly waiting: { resolve(matches: boolean): void; reject(error: unknown): void }[] = [];
  // scripts/build.js puts it beside this file's chunk.
  readonly #worker = new Worker(new URL('hash-worker.cjs', import.meta.url));
  readonly #idle = new Watchdog(systemClock, () => this.waiting.length === 0 && this.#end());

  constructor() {
    this.#worker.on('error', (error) => this.#end(error));
    this.#worker.on('message', (matches: boolean) => {
      this.waiting.shift()?.resolve(matches);
      this.#idle.expectWithin(IDLE_MS);
    });
    this.#worker.unref();
  }

  submit(check: HashCheck): Promise<boolean> {
    this.#worker.postMessage(check);
    return new Promise((resolve, reject) => this.waiting.push({ resolve, reject }));
  }

  #end(error?: unknown): void {
    if (running === this) running = undefined;
    this.#idle.stop();
    void this.#worker.terminate();
    for (const waiter of this.waiting.splice(0)) waiter.reject(error);
  }
}

let running: Hasher | undefined;

/** Whether the password has this hash. Undefined if too many checks are queued. */
export function checkInWorker(check: HashCheck): Promise<boolean> | undefined {
  running ??= new Hasher();
  return running.waiting.length < MAX_WAITING ? running.submit(check) : undefined;
}
