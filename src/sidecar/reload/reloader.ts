import type { Config } from '../../config/schema/index.js';
import { warningsOf } from '../../config/warnings/index.js';
import type { ConfigStatus } from '../../observe/status/status.js';
import { messageOf } from '../../support/errors.js';
import type { Log } from '../../support/runtime.js';
import { planReload } from './plan.js';

/** Where a configuration comes from. */
export interface Origin {
  readonly file: string | undefined;
  /** Throws if it has mistakes. */
  read(): Config;
}

/** Holds the configuration in force, and replaces it: one reload at a time, each whole or not at all. */
export class Reloader {
  readonly counts = { applied: 0, refused: 0 };
  /** Told of each reload, whether it was taken or not. */
  onReload: ((status: ConfigStatus) => void) | undefined;
  #loadedAt = new Date();
  #error: string | null = null;
  #needsRestart: readonly string[] = [];
  #turn: Promise<void>;
  #queued = false;
  #begin = (): void => undefined;

  /** `apply` must change nothing if it throws. */
  constructor(
    public config: Config,
    private readonly origin: Origin,
    private readonly apply: (config: Config) => Promise<void>,
    private readonly log: Log,
  ) {
    this.#turn = new Promise((resolve) => (this.#begin = resolve));
  }

  get status(): ConfigStatus {
    return {
      file: this.origin.file ?? null,
      loadedAt: this.#loadedAt.toISOString(),
      error: this.#error,
      needsRestart: this.#needsRestart,
      reloads: this.counts.applied,
    };
  }

  /** Reloads that are asked for earlier wait for this. */
  start(): void {
    this.#warn();
    this.#begin();
  }

  /** Never rejects. All who ask during one reload share the next. */
  reload(): Promise<void> {
    if (!this.#queued) this.#turn = this.#turn.then(() => this.#reload());
    this.#queued = true;
    return this.#turn;
  }

  #warn(): void {
    for (const warning of warningsOf(this.config))
      this.log.warn({ warning }, 'the configuration has a warning');
  }

  async #reload(): Promise<void> {
    this.#queued = false;
    const { file } = this.origin;
    try {
      const { config, needsRestart } = planReload(this.config, this.origin.read());
      await this.apply(config);
      this.config = config;
      this.#loadedAt = new Date();
      this.#error = null;
      this.#needsRestart = needsRestart;
      this.counts.applied++;
      this.log.info({ file }, 'reloaded');
      this.#warn();
      if (needsRestart.length > 0)
        this.log.warn({ settings: needsRestart }, 'some settings need a restart');
    } catch (error) {
      this.#error = messageOf(error);
      this.counts.refused++;
      this.log.error({ file, problem: this.#error }, 'not reloaded; nothing has changed');
    }
    this.onReload?.(this.status);
  }
}
