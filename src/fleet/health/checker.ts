import type { Check, Verdict } from '../../checks/check.js';
import { explain } from '../../checks/probe.js';
import type { BackendCheckConfig } from '../../config/schema/health.js';
import type { Runtime } from '../../support/runtime.js';
import { Semaphore } from '../../support/semaphore.js';
import type { Backend } from '../table/backend.js';
import type { Upstream } from '../table/upstream.js';
import { repeat, type Repetition } from '../../support/repeat.js';
import { Streak } from '../../checks/streak.js';

/** Runs the active check on each backend of an upstream, and writes their health to the table. */
export class HealthChecker {
  readonly #watched = new Map<Backend, { readonly check: Check; readonly runs: Repetition }>();
  readonly #slots: Semaphore;
  readonly #unfollow: () => void;
  #stopped = false;

  constructor(
    private readonly upstream: Upstream,
    private readonly config: Omit<BackendCheckConfig, 'subject'>,
    private readonly checkOf: (backend: Backend) => Check,
    private readonly runtime: Runtime,
  ) {
    this.#slots = new Semaphore(config.concurrency);
    this.#unfollow = upstream.follow(
      (backend) => this.#add(backend),
      (backend) => void this.#remove(backend),
    );
  }

  /** Resolves when every backend has had its first check. */
  async settled(): Promise<void> {
    await Promise.all([...this.#watched.values()].map(({ runs }) => runs.first));
  }

  async stop(): Promise<void> {
    this.#stopped = true;
    this.#unfollow();
    await Promise.all([...this.#watched.keys()].map((backend) => this.#remove(backend)));
  }

  #add(backend: Backend): void {
    const { upstream, config } = this;
    const check = this.checkOf(backend);
    const streak = new Streak(config);
    // A backend may leave while its check waits for a slot.
    const run = async (): Promise<Verdict | undefined> =>
      upstream.has(backend) && !this.#stopped ? check.run(config.timeout) : undefined;
    const record = (verdict: Verdict | undefined): void => {
      if (!verdict || verdict.isLocal) return;
      const hasChanged = streak.record(verdict.ok);
      if (hasChanged || (!verdict.ok && streak.health === 'unhealthy'))
        upstream.update(backend, { check: streak.health }, explain(verdict));
    };
    const runs = repeat(() => this.#slots.run(run), record, config.interval, this.runtime);
    this.#watched.set(backend, { check, runs });
  }

  async #remove(backend: Backend): Promise<void> {
    const watched = this.#watched.get(backend);
    this.#watched.delete(backend);
    watched?.runs.stop();
    await watched?.check.close();
  }
}
