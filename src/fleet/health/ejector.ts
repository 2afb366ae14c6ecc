import type { PassiveConfig } from '../../config/schema/health.js';
import type { Clock, Timer } from '../../support/clock.js';
import { OutlierDetector } from '../outliers/detector.js';
import type { Backend } from '../table/backend.js';
import type { Tier } from '../table/backend-counts.js';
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

/**
 * Passive health checking: ejects a backend that fails what its peers serve, and restores it once a
 * trial request succeeds.
 */
export class Ejector {
  readonly #histories = new Map<Backend, History>();
  /** The backends that were ejected for missing their callers' deadlines. */
  readonly #ejectedForDeadlines = new Set<Backend>();
  readonly #detector: OutlierDetector<Backend>;
  readonly #unfollow: () => void;

  constructor(
    private readonly upstream: Upstream,
    private readonly config: PassiveConfig,
    private readonly clock: Clock,
  ) {
    this.#detector = new OutlierDetector(config, clock);
    this.#unfollow = upstream.follow(
      (backend) => this.#histories.set(backend, { backOffMs: 0, restoredAtMs: 0 }),
      (backend) => this.#forget(backend),
    );
    upstream
      .on('reconciled', this.#enforceCap)
      .on('state', this.#onState)
      .on('released', this.#onReleased);
  }

  /** How many backends are ejected, if `maxEjected` allows no more. */
  get capReached(): number | undefined {
    const { census } = this.upstream;
    const { primaries, backups } = census;
    const first = census.firstEjected([primaries, backups]);
    const isReached = first && this.#ejectionsLeft(census.tierOf(first)) <= 0;
    return isReached ? primaries.ejected.length + backups.ejected.length : undefined;
  }

  stop(): void {
    this.#unfollow();
    this.upstream
      .off('reconciled', this.#enforceCap)
      .off('state', this.#onState)
      .off('released', this.#onReleased);
    for (const backend of this.#histories.keys()) this.#forget(backend);
  }

  readonly #onState = ({ state }: Backend): void => {
    if (state !== 'healthy' && state !== 'ejected') this.#enforceCap();
  };

  #forget(backend: Backend): void {
    this.#histories.get(backend)?.timer?.cancel();
    this.#histories.delete(backend);
    this.#ejectedForDeadlines.delete(backend);
    this.#detector.forget(backend);
  }

  readonly #onReleased = (lease: Lease): void => {
    const { backend } = lease;
    const history = this.#histories.get(backend);
    if (!history) return;
    if (lease === history.trial) return this.#endTrial(lease, history);
    if (backend.standing.ejected || this.config.maxFails === 0) return;

    const decision = this.#detector.record(lease);
    if (decision?.kind === 'restore') {
      this.#restore(decision.backend, 'the request that it failed fails on others too');
    } else if (decision?.kind === 'overload') {
      for (const each of this.#ejectedForDeadlines)
        this.#restore(each, 'the others miss deadlines too');
    } else if (decision && this.#ejectionsLeft(this.upstream.census.tierOf(backend)) > 0) {
      // The back-off resets once a backend has stayed in for as long as it was last ejected.
      if (this.clock.now() - history.restoredAtMs > history.backOffMs) history.backOffMs = 0;
      if (lease.outcome.kind === 'expired') this.#ejectedForDeadlines.add(backend);
      this.#eject(backend, history, decision.reason);
    }
  };

  #eject(backend: Backend, history: History, reason: string): void {
    const { failTimeout, maxBackOff } = this.config;
    this.#detector.ejected(backend);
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
   * A stream or a tunnel may never end, so after `failTimeout` a trial is judged by its response
   * headers. A trial with none may be a quiet stream, so another is scheduled; the first still
   * counts until then.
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
    const fault = this.#detector.faultOf(lease);
    if (fault === undefined) this.#offerTrial(backend, history);
    else if (!fault) this.#restore(backend, 'its trial request succeeded');
    else if (this.#detector.failsEverywhere(lease)) this.#restore(backend, 'the others fail too');
    else this.#eject(backend, history, `its trial request failed: ${fault}`);
  }

  #restore(backend: Backend, reason: string): void {
    const history = this.#histories.get(backend);
    if (!history || !backend.standing.ejected) return;
    history.timer?.cancel();
    history.trial = undefined;
    history.restoredAtMs = this.clock.now();
    this.#ejectedForDeadlines.delete(backend);
    this.upstream.update(backend, { ejected: false }, reason);
  }

  /**
   * How many more of the tier may be ejected. One of two always may. The last primary may only if a
   * backup is available.
   */
  #ejectionsLeft(tier: Tier): number {
    const { primaries, backups } = this.upstream.census;
    if (tier === primaries && backups.available > 0) return Infinity;
    const { usable, usableEjected } = tier;
    const share = Math.max(1, Math.floor(usable * this.config.maxEjected + 1e-9));
    return Math.min(share, Math.max(0, usable - 1)) - usableEjected;
  }

  readonly #enforceCap = (): void => {
    const { census } = this.upstream;
    for (;;) {
      const over = [census.primaries, census.backups].filter(
        (tier) => this.#ejectionsLeft(tier) < 0,
      );
      const backend = census.firstEjected(over);
      if (!backend || !this.#histories.has(backend)) return;
      this.#restore(backend, 'too few others are left');
    }
  };
}
