import type { ReadinessConfig } from '../../config/schema/readiness.js';
import { within } from '../../support/clock.js';
import { fingerprintOf } from '../../support/renewable.js';
import { ReadinessItem, type ItemContext, type Purpose, type ReadinessResult } from './item.js';

/** A reload waits no longer than this for the first result of a new background check. */
const FIRST_RESULT_MS = 5000;

type Settings = Pick<ReadinessConfig, 'checks' | 'cache'>;

export interface Evaluation {
  readonly ready: boolean;
  /** In configured order. */
  readonly results: readonly ReadinessResult[];
}

/** Groups with their checks, in one list. */
export function flatten(results: readonly ReadinessResult[]): ReadinessResult[] {
  return results.flatMap((result) => [result, ...result.members]);
}

/** Runs all checks at once, and decides whether the pod is ready. */
export class Readiness {
  /** While set, the pod is not ready, whatever its checks would say. */
  veto: string | undefined;
  /**
   * While this returns a reason, the pod is not ready. Unlike with `veto`, the checks still run,
   * and the reason is shown beside them.
   */
  obstacle: (() => string | undefined) | undefined;
  /** Told of each check that begins to fail, fails for a new reason, or passes again. */
  onChange: ((result: ReadinessResult) => void) | undefined;
  /** When its checks last passed after failing: Infinity while they fail, and -Infinity if they never have. */
  unreadyUntilMs = -Infinity;
  /** By the fingerprint of their settings, in configured order. */
  #items: ReadonlyMap<string, ReadinessItem> = new Map();
  #closed = false;
  #ready: boolean | undefined;
  /** The reason last logged for each check that fails. */
  readonly #failing = new Map<string, string>();

  constructor(
    settings: Settings,
    private readonly context: Omit<ItemContext, 'cacheMs'>,
  ) {
    this.#items = this.#itemsFor(settings);
  }

  start(): void {
    for (const item of this.#items.values()) void item.start();
  }

  /**
   * Builds the checks that are new, or throws, and gives the step that puts them in force. A check
   * whose settings stay keeps its state, so a reload by itself never makes the pod unready.
   */
  prepare(settings: Settings): () => Promise<void> {
    const [before, next] = [this.#items, this.#itemsFor(settings)];
    return async () => {
      const started = Promise.all(without(next, before).map((item) => item.start()));
      await within(this.context.runtime.clock, FIRST_RESULT_MS, started);
      this.#items = next;
      for (const item of without(before, next)) void item.retire();
      const names = new Set(this.#all().map(({ config }) => config.name));
      for (const name of this.#failing.keys()) if (!names.has(name)) this.#failing.delete(name);
      if (this.#closed) await this.close();
    };
  }

  /** The full name of a check. One that is named after its path may go without the first slash. */
  nameOf(spelling: string): string | undefined {
    return this.#find(spelling)?.config.name;
  }

  /** For a probe. */
  current(excluded: ReadonlySet<string> = new Set()): Promise<Evaluation> {
    return this.#evaluate(excluded, 'probe');
  }

  /** For the status and metrics. It changes nothing that a probe will find. */
  look(patienceMs?: number): Promise<Evaluation> {
    return this.#evaluate(new Set(), 'look', patienceMs);
  }

  async #evaluate(
    excluded: ReadonlySet<string>,
    purpose: Purpose,
    patienceMs?: number,
  ): Promise<Evaluation> {
    const vetoed = this.#vetoed();
    if (vetoed) return vetoed;
    const results = await Promise.all(
      [...this.#items.values()].map((it) =>
        patienceMs === undefined ? it.result(excluded, purpose) : it.glance(patienceMs),
      ),
    );
    const obstacle = this.obstacle?.();
    const all = obstacle === undefined ? results : [ownFailure(obstacle), ...results];
    const evaluation = { ready: all.every(({ ok, optional }) => ok || optional), results: all };
    if (excluded.size === 0 && this.veto === undefined && !results.some(({ pending }) => pending))
      this.#logChanges({ ...evaluation, results }, obstacle);
    return this.#vetoed() ?? evaluation;
  }

  /** One check by itself, optional or not. */
  async only(spelling: string): Promise<Evaluation | undefined> {
    const result = await this.#find(spelling)?.result();
    return result && (this.#vetoed() ?? { ready: result.ok, results: [result] });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await Promise.all([...this.#items.values()].map((item) => item.close()));
  }

  #itemsFor({ checks, cache: cacheMs }: Settings): Map<string, ReadinessItem> {
    return new Map(
      checks.map((check) => {
        const key = fingerprintOf([check, cacheMs]);
        return [
          key,
          this.#items.get(key) ?? new ReadinessItem(check, { ...this.context, cacheMs }),
        ];
      }),
    );
  }

  #all(): ReadinessItem[] {
    return [...this.#items.values()].flatMap((item) => [item, ...item.members]);
  }

  #find(spelling: string): ReadinessItem | undefined {
    const all = this.#all();
    const named = (name: string): ReadinessItem | undefined =>
      all.find(({ config }) => config.name === name);
    return named(spelling) ?? named(`/${spelling}`);
  }

  #vetoed(): Evaluation | undefined {
    return this.veto === undefined ? undefined : { ready: false, results: [ownFailure(this.veto)] };
  }

  #logChanges({ ready, results }: Evaluation, obstacle: string | undefined): void {
    const { log, clock } = this.context.runtime;
    for (const result of flatten(results)) {
      const { name: check, ok, detail: reason, isChanging } = result;
      const logged = this.#failing.get(check);
      if (logged === undefined ? ok : !ok && (isChanging || reason === logged)) continue;
      if (ok) this.#failing.delete(check);
      else this.#failing.set(check, reason);
      this.onChange?.(result);
      log[ok ? 'info' : 'warn']({ check, reason }, ok ? 'check passes' : 'check fails');
    }
    if (ready !== this.#ready)
      log[ready ? 'info' : 'warn']({ reason: obstacle }, ready ? 'ready' : 'not ready');
    this.#ready = ready;
    this.unreadyUntilMs = ready ? Math.min(this.unreadyUntilMs, clock.now()) : Infinity;
  }
}

function ownFailure(detail: string): ReadinessResult {
  const own = { name: 'plimsoll', named: false, optional: false, members: [] };
  return { ...own, ok: false, detail, brief: detail };
}

function without(
  items: ReadonlyMap<string, ReadinessItem>,
  others: ReadonlyMap<string, ReadinessItem>,
): ReadinessItem[] {
  return [...items].filter(([key]) => !others.has(key)).map(([, item]) => item);
}
