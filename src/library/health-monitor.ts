import { EventEmitter } from 'node:events';
import type { Check, Verdict } from '../checks/check.js';
import { SCHEDULE } from '../config/schema/health.js';
import { section, type Values } from '../config/shape.js';
import { repeat, type Repetition } from '../support/repeat.js';
import { Streak } from '../checks/streak.js';
import { messageOf } from '../support/errors.js';
import { QUIET_RUNTIME } from '../support/runtime.js';
import type { MonitorOptions } from './options.js';
import { readOptions } from './read.js';

export type Health = 'unknown' | 'healthy' | 'unhealthy';

export interface HealthChange {
  readonly from: Health;
  readonly state: Health;
  /** The detail of the result that decided it. */
  readonly reason: string;
}

/** Runs a check again and again, with rise and fall, and emits `change` for each change of state. */
export class HealthMonitor extends EventEmitter<{ change: [HealthChange] }> {
  readonly #check: Check;
  readonly #schedule: Values<typeof SCHEDULE>;
  readonly #streak: Streak;
  #runs: Repetition | undefined;

  constructor(check: Check, options: MonitorOptions = {}) {
    super();
    this.#check = check;
    this.#schedule = readOptions(section(SCHEDULE), options);
    this.#streak = new Streak(this.#schedule);
  }

  get state(): Health {
    return this.#streak.health;
  }

  /** Resolves with the first result in, which decides the first state. */
  start(): Promise<void> {
    const record = ({ ok, detail }: Verdict): void => {
      const from = this.state;
      if (this.#streak.record(ok)) this.emit('change', { from, state: this.state, reason: detail });
    };
    this.#runs ??= repeat(() => this.#run(), record, this.#schedule.interval, QUIET_RUNTIME);
    return this.#runs.first;
  }

  /** Also closes the check. */
  async stop(): Promise<void> {
    this.#runs?.stop();
    this.#runs = undefined;
    await this.#check.close();
  }

  /** A caller's own check may throw, which counts as a failure. */
  async #run(): Promise<Verdict> {
    try {
      return await this.#check.run(this.#schedule.timeout);
    } catch (error) {
      return { ok: false, detail: messageOf(error) };
    }
  }
}
