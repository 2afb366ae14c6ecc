import type { PassiveConfig } from '../../config/schema/health.js';
import type { Clock, Timer } from '../../support/clock.js';
import { Judge } from '../outliers/judge.js';
import type { Backend } from '../table/backend.js';
import type { Tier } from '../table/census.js';
import type { Lease } from '../table/lease.js';
import type { Upstream } from '../table/upstream.js';

interface History {
  /** How long its last ejection was, and when that ended. */
  backOffMs: number;
  restoredAtMs: number;
  timer?: Timer | undefined;
  /** The one request that decides whether an ejected backend returns. */
  trial?: Lease | undefined;
}

/** Passive health: takes out a backend that fails what its peers serve, and lets it back after one that works. */
export class Ejector {
  readonly #histories = new Map<Backend, History>();
  /** Those that are out because their callers gave up on them. */
  readonly #late = new Set<Backend>();
  readonly #judge: Judge<Backend>;
  readonly #unfollow: () => void;

  constructor(
    private readonly upstream: Upstream,
    private readonly config: PassiveConfig,
    private readonly clock: Clock,
  ) {
    this.#judge = new Judge(config, clock);
    this.#unfollow = upstream.follow(
      (backend) => this.#histories.set(backend, { backOffMs: 0, restoredAtMs: 0 }),
      (backend) => this.#forget(backend),
    );
    upstream
      .on('reconciled', this.#keepToCap)
      .on('state', this.#onState)
      .on('released', this.#onReleased);
  }

  /** How many are ejected, if no other may be. */
  get capReached(): number | undefined {
    const { census } = this.upstream;
    const { primaries, backups } = census;
    const first = census.firstEjected([primaries, backups]);
    const isReached = first && this.#room(census.tierOf(first)) <= 0;
    return isReached ? primaries.ejected.length + backups.ejected.length : undefined;
  }

  stop(): void {
    this.#unfollow();
    this.upstream
      .off('reconciled', this.#keepToCap)
      .off('state', this.#onState)
      .off('released', this.#onReleased);
    for (const backend of this.#histories.keys()) this.#forget(backend);
  }

  readonly #onState = ({ state }: Backend): void => {
    if (state !== 'healthy' && state !== 'ejected') this.#keepToCap();
  };

  #forget(backend: Backend): void {
    this.#histories.get(backend)?.timer?.cancel();
    this.#histories.delete(backend);
    this.#late.delete(backend);
    this.#judge.forget(backend);
  }

  readonly #onReleased = (lease: Lease): void => {
    const { backend } = lease;
    const history = this.#histories.get(backend);
    if (!history) return;
    if (lease === history.trial) return this.#endTrial(lease, history);
    if (backend.standing.ejected || this.config.maxFails === 0) return;

    const ruling = this.#judge.hear(lease);
    if (ruling?.kind === 'acquit') {
      this.#restore(ruling.backend, 'the request that it failed fails on others too');
    } else if (ruling?.kind === 'overload') {
      for (const each of this.#late) this.#restore(each, 'the others miss deadlines too');
    } else if (ruling && this.#room(this.upstream.census.tierOf(backend)) > 0) {
      // One that has held up for as long as it was last out starts afresh.
      if (this.clock.now() - history.restoredAtMs > history.backOffMs) history.backOffMs = 0;
      if (lease.outcome.kind === 'expired') this.#late.add(backend);
      this.#eject(backend, history, ruling.reason);
    }
  };

  #eject(backend: Backend, history: History, reason: string): void {
    const { failTimeout, maxBackOff } = this.config;
    this.#judge.ejected(backend);
    history.backOffMs = Math.min(Math.max(2 * history.backOffMs, failTimeout), maxBackOff);
    history.timer = this.clock.after(history.backOffMs, () => this.#offerTrial(backend, history));
    this.upstream.update(backend, { ejected: true }, reason);
  }

  #offerTrial(backend: Backend, history: History): void {
    this.upstream.offerTrial(backend, (lease) => {
      history.trial = lease;
      this.#awaitTrial(lease, history);
    });
  }

  /**
   * A stream or a tunnel may never end, so one that has begun well and lasts is taken as passed. One
   * with no answer may be a quiet stream, so another trial is planned; the first still counts till then.
   */
  #awaitTrial(lease: Lease, history: History): void {
    history.timer = this.clock.after(this.config.failTimeout, () => {
      if (lease.outcome.kind === 'answered') this.#endTrial(lease, history);
      else this.#eject(lease.backend, history, 'its trial request has had no answer');
    });
  }

  #endTrial(lease: Lease, history: History): void {
    const { backend } = lease;
    history.timer?.cancel();
    history.trial = undefined;
    const fault = this.#judge.faultOf(lease);
    if (fault === undefined) this.#offerTrial(backend, history);
    else if (!fault) this.#restore(backend, 'its trial request succeeded');
    else if (this.#judge.failsEverywhere(lease)) this.#restore(backend, 'the others fail too');
    else this.#eject(backend, history, `its trial request failed: ${fault}`);
  }

  #restore(backend: Backend, reason: string): void {
    const history = this.#histories.get(backend);
    if (!history || !backend.standing.ejected) return;
    history.timer?.cancel();
    history.trial = undefined;
    history.restoredAtMs = this.clock.now();
    this.#late.delete(backend);
    this.upstream.update(backend, { ejected: false }, reason);
  }

  /** How many more of the tier may be ejected. One of two always may; the last only for a backup. */
  #room(tier: Tier): number {
    const { primaries, backups } = this.upstream.census;
    if (tier === primaries && backups.available > 0) return Infinity;
    const { usable, usableEjected } = tier;
    const share = Math.max(1, Math.floor(usable * this.config.maxEjected + 1e-9));
    return Math.min(share, Math.max(0, usable - 1)) - usableEjected;
  }

  readonly #keepToCap = (): void => {
    const { census } = this.upstream;
    for (;;) {
      const over = [census.primaries, census.backups].filter((tier) => this.#room(tier) < 0);
      const backend = census.firstEjected(over);
      if (!backend || !this.#histories.has(backend)) return;
      this.#restore(backend, 'too few others are left');
    }
  };
}
