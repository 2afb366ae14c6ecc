import type { Check, Verdict } from '../../checks/check.js';
import { explain } from '../../checks/probe.js';
import type { AddressedCheckConfig } from '../../config/schema/check.js';
import type { ReadinessCheckConfig } from '../../config/schema/readiness.js';
import { within } from '../../support/clock.js';
import { repeat, type Repetition } from '../../support/repeat.js';
import { Streak } from '../../checks/streak.js';
import type { Runtime } from '../../support/runtime.js';
import { singleFlight } from '../../support/single-flight.js';

/** A check's state: `ok` has `rise` and `fall` applied, and `detail` describes the last run. */
export interface ReadinessResult extends Pick<ReadinessCheckConfig, 'name' | 'named' | 'optional'> {
  readonly ok: boolean;
  readonly detail: string;
  /** `detail` with no hint. Scripts compare the text of `/health_check`, so that has this. */
  readonly brief: string;
  /** A group's checks. */
  readonly members: readonly ReadinessResult[];
  readonly excluded?: true;
  /** Its last run disagreed with `ok`, but `rise` or `fall` has not been reached. */
  readonly isChanging?: boolean;
  /** Its present run has not ended. */
  readonly pending?: true;
}

export interface ItemContext {
  readonly cacheMs: number;
  readonly checkOf: (config: AddressedCheckConfig) => Check;
  readonly runtime: Runtime;
}

const NONE: ReadonlySet<string> = new Set();

/** Only a `probe` counts toward `rise` and `fall`. A `look` is a read for the status or metrics. */
export type Purpose = 'probe' | 'look';

/** One check or group of the readiness. Probes that arrive together share a run, which is cached. */
export class ReadinessItem {
  readonly members: readonly ReadinessItem[] = [];
  readonly #check: Check | undefined;
  readonly #streak: Streak;
  #current: Record<Purpose, () => Promise<ReadinessResult> | ReadinessResult>;
  /** Until this time, a look reuses the last probe's run. */
  #probedUntilMs = -Infinity;
  #background: Repetition | undefined;
  #lastRun: Promise<unknown> | undefined;
  #lastResult: ReadinessResult | undefined;

  constructor(
    readonly config: ReadinessCheckConfig,
    private readonly context: ItemContext,
  ) {
    const { subject } = config;
    this.#streak = new Streak(config);
    const { cacheMs, runtime } = context;
    const cached = (run: () => Promise<ReadinessResult>): (() => Promise<ReadinessResult>) =>
      singleFlight(() => (this.#lastRun = run()), cacheMs, runtime.clock);
    const probe = cached(() => {
      this.#probedUntilMs = Infinity;
      return this.#run().finally(() => (this.#probedUntilMs = runtime.clock.now() + cacheMs));
    });
    const look = cached(() => this.#look());
    this.#current = {
      probe,
      look: () => (runtime.clock.now() < this.#probedUntilMs ? probe() : look()),
    };
    if (subject.type === 'group')
      this.members = subject.checks.map((each) => new ReadinessItem(each, context));
    else this.#check = context.checkOf(subject);
  }

  /**
   * Begins the checks that run in the background, and resolves when each has a result. Without this,
   * they run when asked, as the others.
   */
  async start(): Promise<void> {
    const { interval } = this.config;
    if (interval !== undefined) {
      let last = this.#resultOf({ ok: false, detail: 'has no result yet' });
      this.#current = { probe: () => last, look: () => last };
      const keep = (result: ReadinessResult): void => void (last = result);
      this.#background = repeat(() => this.#run(), keep, interval, this.context.runtime);
    }
    await Promise.all([this.#background?.first, ...this.members.map((member) => member.start())]);
  }

  async result(excluded = NONE, purpose: Purpose = 'probe'): Promise<ReadinessResult> {
    if (excluded.has(this.config.name)) {
      return {
        ...this.#resultOf({
          ok: true,
          detail: `${this.config.named ? '' : `${this.config.name} `}excluded`,
        }),
        excluded: true,
      };
    }
    // A group with an excluded member is evaluated afresh, and its own streak and cache are left
    // alone.
    if (this.members.some(({ config }) => excluded.has(config.name))) return this.#ask(excluded);

    return (this.#lastResult = await this.#current[purpose]());
  }

  /** A look that waits no longer than this. A run that takes longer is given as pending, with the last verdict. */
  async glance(patienceMs: number): Promise<ReadinessResult> {
    const result = this.result(NONE, 'look');
    if (await within(this.context.runtime.clock, patienceMs, result)) return result;
    const last = this.#lastResult;
    const detail = `has not answered yet${last ? `; the last run: ${last.detail}` : ''}`;
    return { ...(last ?? this.#resultOf({ ok: false, detail })), detail, pending: true };
  }

  /** Closes it, once a run that a probe may be waiting for has ended. */
  async retire(): Promise<void> {
    await Promise.all([this, ...this.members].map(async (item) => item.#lastRun));
    await this.close();
  }

  async close(): Promise<void> {
    this.#background?.stop();
    await Promise.all([this.#check, ...this.members].map(async (each) => each?.close()));
  }

  async #run(): Promise<ReadinessResult> {
    const result = await this.#ask(NONE);
    const streak = this.#streak;
    streak.record(result.ok);
    const isChanging = streak.against > 0;
    const progress = isChanging
      ? ` (${result.ok ? 'pass' : 'failure'} ${streak.against} of ${streak.needed})`
      : '';
    return {
      ...result,
      ok: streak.health === 'healthy',
      isChanging,
      detail: result.detail + progress,
      brief: result.brief + progress,
    };
  }

  /**
   * Runs the check without counting the run. The result differs from the present state only if a
   * single probe would change that state.
   */
  async #look(): Promise<ReadinessResult> {
    const result = await this.#ask(NONE, 'look');
    const { health, needed, against } = this.#streak;
    const ok = health === 'healthy';
    if (needed === 1 || result.ok === ok) return result;
    const progress = ` (${against} of ${needed} probes have found so)`;
    const { detail, brief } = result;
    return { ...result, ok, isChanging: true, detail: detail + progress, brief: brief + progress };
  }

  async #ask(excluded: ReadonlySet<string>, purpose: Purpose = 'probe'): Promise<ReadinessResult> {
    const { subject, timeout } = this.config;
    if (this.#check) return this.#resultOf(await this.#check.run(timeout));

    const members = await Promise.all(
      this.members.map((member) => member.result(excluded, purpose)),
    );
    const counted = members.filter((member) => !member.optional && !member.excluded);
    const passing = counted.filter(({ ok }) => ok).length;
    const needed = Math.min(subject.type === 'group' ? subject.needed : 0, counted.length);
    const detail = `${passing} of ${counted.length} checks pass, and ${needed} must`;
    return { ...this.#resultOf({ ok: passing >= needed, detail }), members };
  }

  #resultOf(verdict: Verdict): ReadinessResult {
    const { name, named, optional } = this.config;
    const { ok, detail: brief } = verdict;
    return { name, named, optional, members: [], ok, detail: explain(verdict), brief };
  }
}
