import type { ItemConfig } from '../config/schema/readiness.js';
import { Item, type ItemContext, type Result } from './item.js';

export interface Round {
  readonly ready: boolean;
  /** In configured order. */
  readonly results: readonly Result[];
}

/** Groups with their checks, in one list. */
export function flatten(results: readonly Result[]): Result[] {
  return results.flatMap((result) => [result, ...result.members]);
}

/** Runs all checks at once, and decides whether the pod is ready. */
export class Readiness {
  /** While set, the pod is not ready, whatever its checks would say. */
  veto: string | undefined;
  /** Told of each check that begins to fail, or passes again. */
  onChange: ((result: Result) => void) | undefined;
  readonly #items: readonly Item[];
  #ready: boolean | undefined;
  readonly #passing = new Map<string, boolean>();

  constructor(
    checks: readonly ItemConfig[],
    private readonly context: ItemContext,
  ) {
    this.#items = checks.map((check) => new Item(check, context));
  }

  start(): void {
    for (const item of this.#items) item.start();
  }

  /** The full name of a check. One that is named after its path may go without the first slash. */
  nameOf(spelling: string): string | undefined {
    return this.#find(spelling)?.config.name;
  }

  async current(excluded: ReadonlySet<string> = new Set()): Promise<Round> {
    const vetoed = this.#vetoed();
    if (vetoed) return vetoed;
    const results = await Promise.all(this.#items.map((item) => item.result(excluded)));
    const round = { ready: results.every(({ ok, optional }) => ok || optional), results };
    if (excluded.size === 0 && this.veto === undefined) this.#logChanges(round);
    return this.#vetoed() ?? round;
  }

  /** One check by itself, optional or not. */
  async only(spelling: string): Promise<Round | undefined> {
    const result = await this.#find(spelling)?.result();
    return result && (this.#vetoed() ?? { ready: result.ok, results: [result] });
  }

  async close(): Promise<void> {
    await Promise.all(this.#items.map((item) => item.close()));
  }

  #find(spelling: string): Item | undefined {
    const all = this.#items.flatMap((item) => [item, ...item.members]);
    const named = (name: string): Item | undefined =>
      all.find(({ config }) => config.name === name);
    return named(spelling) ?? named(`/${spelling}`);
  }

  #vetoed(): Round | undefined {
    if (this.veto === undefined) return undefined;
    const result = { name: 'plimsoll', named: false, optional: false, members: [] };
    return { ready: false, results: [{ ...result, ok: false, detail: this.veto }] };
  }

  #logChanges({ ready, results }: Round): void {
    const { log } = this.context.runtime;
    for (const result of flatten(results)) {
      const { name: check, ok, detail: reason } = result;
      if (ok === (this.#passing.get(check) ?? true)) continue;
      this.#passing.set(check, ok);
      this.onChange?.(result);
      log[ok ? 'info' : 'warn']({ check, reason }, ok ? 'check passes' : 'check fails');
    }
    if (ready !== this.#ready) log[ready ? 'info' : 'warn'](ready ? 'ready' : 'not ready');
    this.#ready = ready;
  }
}
