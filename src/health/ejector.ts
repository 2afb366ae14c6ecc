import type { PassiveConfig } from '../config/schema/health.js';
import { inRanges } from '../http/status.js';
import type { Clock, Timer } from '../support/clock.js';
import { isAvailable } from '../upstream/availability.js';
import type { Backend } from '../upstream/backend.js';
import type { Lease, Outcome } from '../upstream/lease.js';
import type { Upstream } from '../upstream/upstream.js';
import { ErrorRate } from './error-rate.js';

interface History {
  /** When each of the latest failures in a row came; `maxFails` of them at most. */
  failedAtMs: number[];
  readonly rate: ErrorRate;
  /** How long its last ejection was, and when that ended. */
  backOffMs: number;
  restoredAtMs: number;
  timer?: Timer | undefined;
  /** The one request that decides whether an ejected backend returns. */
  trial?: Lease | undefined;
}

/** Passive health: takes out a backend that fails requests, and lets it back after one that works. */
export class Ejector {
  readonly #histories = new Map<Backend, History>();
  readonly #fleet: ErrorRate;
  readonly #unfollow: () => void;

  constructor(
    private readonly upstream: Upstream,
    private readonly config: PassiveConfig,
    private readonly clock: Clock,
  ) {
    this.#fleet = new ErrorRate(config.failTimeout);
    this.#unfollow = upstream.follow(
      (backend) => {
        const rate = new ErrorRate(config.failTimeout);
        this.#histories.set(backend, { failedAtMs: [], rate, backOffMs: 0, restoredAtMs: 0 });
      },
      (backend) => this.#forget(backend),
    );
    upstream
      .on('reconciled', this.#keepToCap)
      .on('state', this.#onState)
      .on('released', this.#onReleased);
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
    const history = this.#histories.get(backend);
    history?.timer?.cancel();
    history?.rate.withdrawFrom(this.#fleet, this.clock.now());
    this.#histories.delete(backend);
  }

  /** Nothing, for an outcome that is no failure. */
  #faultOf(outcome: Outcome): string | undefined {
    if (outcome.kind === 'failed') return outcome.reason;
    const failed = outcome.kind === 'answered' && inRanges(outcome.status, this.config.statuses);
    return failed ? `it returned ${outcome.status}` : undefined;
  }

  readonly #onReleased = (lease: Lease): void => {
    const { backend, outcome } = lease;
    const history = this.#histories.get(backend);
    if (!history) return;
    if (lease === history.trial) return this.#judge(lease, history);
    const { maxFails, failTimeout, outliers } = this.config;
    if (backend.standing.ejected || outcome.kind === 'abandoned' || maxFails === 0) return;

    const now = this.clock.now();
    const fault = this.#faultOf(outcome);
    history.rate.add(1, fault ? 1 : 0, now);
    this.#fleet.add(1, fault ? 1 : 0, now);
    if (!fault) {
      if (history.failedAtMs.length > 0) history.failedAtMs = [];
      return;
    }

    history.failedAtMs = [...history.failedAtMs, now]
      .slice(-maxFails)
      .filter((at) => now - at <= failTimeout);
    let reason = outliers ? history.rate.outlierIn(this.#fleet) : undefined;
    if (history.failedAtMs.length === maxFails)
      reason = maxFails === 1 ? fault : `${maxFails} failures in a row; the last: ${fault}`;
    if (!reason || this.#room(backend) <= 0) return;
    // One that has held up for as long as it was last out starts afresh.
    if (now - history.restoredAtMs > history.backOffMs) history.backOffMs = 0;
    this.#eject(backend, history, reason);
  };

  #eject(backend: Backend, history: History, reason: string): void {
    const { failTimeout, maxBackOff } = this.config;
    history.failedAtMs = [];
    history.rate.withdrawFrom(this.#fleet, this.clock.now());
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

  /** A stream or a tunnel may never end, so one that has begun well and lasts is taken as passed. */
  #awaitTrial(lease: Lease, history: History): void {
    history.timer = this.clock.after(this.config.failTimeout, () => {
      if (lease.outcome.kind === 'answered') this.#judge(lease, history);
      else this.#awaitTrial(lease, history);
    });
  }

  #judge({ backend, outcome }: Lease, history: History): void {
    history.timer?.cancel();
    history.trial = undefined;
    const fault = this.#faultOf(outcome);
    if (outcome.kind === 'abandoned') this.#offerTrial(backend, history);
    else if (fault) this.#eject(backend, history, `its trial request failed: ${fault}`);
    else this.#restore(backend, history, 'its trial request succeeded');
  }

  #restore(backend: Backend, history: History, reason: string): void {
    history.timer?.cancel();
    history.trial = undefined;
    history.restoredAtMs = this.clock.now();
    this.upstream.update(backend, { ejected: false }, reason);
  }

  /** How many more like it may be ejected. One of two always may; the last only for a backup. */
  #room({ endpoint: { backup = false } }: Backend): number {
    const all = [...this.#histories.keys()];
    if (!backup && all.some((each) => each.endpoint.backup && isAvailable(each))) return Infinity;
    const usable = all.filter(
      ({ enabled, endpoint, standing }) =>
        enabled && Boolean(endpoint.backup) === backup && standing.check !== 'unhealthy',
    );
    const share = Math.max(1, Math.floor(usable.length * this.config.maxEjected + 1e-9));
    const ejected = usable.filter(({ standing }) => standing.ejected).length;
    return Math.min(share, Math.max(0, usable.length - 1)) - ejected;
  }

  readonly #keepToCap = (): void => {
    for (const [backend, history] of this.#histories) {
      if (backend.standing.ejected && this.#room(backend) < 0)
        this.#restore(backend, history, 'too few others are left');
    }
  };
}
