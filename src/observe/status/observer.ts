import type { FleetView } from './view.js';
import type { Clock, Timer } from '../../support/clock.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import { Fallbacks } from './fallbacks.js';
import { History, STEP_MS } from './history.js';
import { Journal } from './journal.js';
import type { UpstreamHistory, UpstreamStatus } from './status.js';
import { upstreamStatus } from './survey.js';
import { warningsOf, type Usage } from './warnings.js';

interface Watch {
  readonly addedAtMs: number;
  readonly history: History;
  /** The problem of discovery that the journal has last been told of. */
  problem?: string | undefined;
}

/** Keeps the recent past of whichever upstreams there are, on one timer. */
export class Observer {
  readonly journal = new Journal();
  readonly fallbacks: Fallbacks;
  readonly #watches = new WeakMap<Upstream, Watch>();
  #timer: Timer | undefined;

  constructor(
    private readonly fleets: () => ReadonlyMap<string, FleetView>,
    private readonly usage: Usage,
    private readonly clock: Clock,
  ) {
    this.fallbacks = new Fallbacks(clock);
  }

  start(): void {
    for (const fleet of this.fleets().values()) this.#watch(fleet);
    this.#timer = this.clock.after(STEP_MS, () => {
      for (const fleet of this.fleets().values())
        this.#watch(fleet).history.sample(fleet.upstream.backendsAndFallback, this.clock.now());
      this.start();
    });
  }

  stop(): void {
    this.#timer?.cancel();
  }

  upstreams(): UpstreamStatus[] {
    return [...this.fleets().values()].map((fleet) => this.upstream(fleet));
  }

  upstream(fleet: FleetView): UpstreamStatus {
    const { history, addedAtMs } = this.#watch(fleet);
    const nowMs = this.clock.now();
    const warnings = warningsOf(fleet, this.usage, addedAtMs, nowMs);
    const status = { ...upstreamStatus(fleet, history, nowMs), warnings };
    const why = fleet.upstream.fallback && this.fallbacks.problemOf(fleet.upstream.fallback);
    if (!why || !status.fallback) return status;
    return {
      ...status,
      fallback: { ...status.fallback, state: 'unhealthy', reason: why, why, troubled: true },
    };
  }

  /** An address that is not in the upstream is left out. */
  history(fleet: FleetView, addresses: ReadonlySet<string>): UpstreamHistory {
    const { history } = this.#watch(fleet);
    const entries = fleet.upstream.backendsAndFallback
      .filter(({ address }) => addresses.has(address.text))
      .map((backend) => [backend.address.text, history.of(backend)] as const);
    return { stepMs: STEP_MS, backends: Object.fromEntries(entries) };
  }

  /** Begins with an upstream that is new, and catches up with its discovery, which has no events. */
  #watch({ upstream, problem }: FleetView): Watch {
    let watch = this.#watches.get(upstream);
    if (!watch) {
      const addedAtMs = this.clock.now();
      this.#watches.set(upstream, (watch = { addedAtMs, history: new History(addedAtMs) }));
      this.journal.follow(upstream);
    }
    if (problem !== watch.problem) {
      watch.problem = problem;
      this.journal.noteDiscovery(upstream.name, watch.problem);
    }
    return watch;
  }
}
