import type { Check, Verdict } from '../checks/check.js';
import type { Runtime } from '../support/runtime.js';

export interface NamedCheck {
  readonly name: string | undefined;
  readonly check: Check;
}

export interface Round {
  readonly ready: boolean;
  /** In configured order. */
  readonly results: readonly (Verdict & { readonly name: string | undefined })[];
}

/** Runs all checks at once. Probes that arrive together share a round, and its result is cached. */
export class Readiness {
  /** While set, the pod is not ready, whatever its checks would say. */
  veto: string | undefined;
  #round: Promise<Round> | undefined;
  #expiresAtMs = 0;
  #ready: boolean | undefined;

  constructor(
    private readonly checks: readonly NamedCheck[],
    private readonly timing: { readonly timeout: number; readonly cache: number },
    private readonly runtime: Runtime,
  ) {}

  async current(): Promise<Round> {
    const round = this.#vetoed() ?? (await this.#shared());
    return this.#vetoed() ?? round;
  }

  close(): void {
    for (const { check } of this.checks) check.close();
  }

  #vetoed(): Round | undefined {
    if (this.veto === undefined) return undefined;
    return { ready: false, results: [{ name: undefined, ok: false, detail: this.veto }] };
  }

  #shared(): Promise<Round> {
    if (!this.#round || this.runtime.clock.now() >= this.#expiresAtMs) {
      this.#expiresAtMs = Infinity;
      this.#round = this.#run();
    }
    return this.#round;
  }

  async #run(): Promise<Round> {
    const results = await Promise.all(
      this.checks.map(async ({ name, check }) => ({
        name,
        ...(await check.run(this.timing.timeout)),
      })),
    );
    const failing = results.filter(({ ok }) => !ok).map(({ detail }) => detail);
    const ready = failing.length === 0;
    this.#expiresAtMs = this.runtime.clock.now() + this.timing.cache;
    if (ready !== this.#ready) {
      if (ready) this.runtime.log.info('ready');
      else this.runtime.log.warn({ failing }, 'not ready');
    }
    this.#ready = ready;
    return { ready, results };
  }
}
