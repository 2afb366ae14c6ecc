import type { HedgeConfig } from '../../config/schema/balancing.js';
import type { Claim } from '../../fleet/table/choice.js';
import type { Lease } from '../../fleet/table/lease.js';
import { Stalls, type Alarm } from '../../fleet/table/stalls.js';
import type { Upstream } from '../../fleet/table/upstream.js';
import type { Clock, Timer } from '../../support/clock.js';
import { RetryBudget } from './retry-budget.js';

/** One copy in the budget's ten seconds, so that thin traffic can be hedged too. */
const MIN_PER_SECOND = 0.1;

/** What the hedges of one upstream, or of one route, share. */
export interface Hedging {
  readonly upstream: Pick<Upstream, 'leaseOther'>;
  readonly stalls: Stalls;
  readonly budget: RetryBudget;
  readonly clock: Clock;
}

export function createHedging(
  upstream: Hedging['upstream'],
  { budget }: HedgeConfig,
  clock: Clock,
): Hedging {
  const minPerSecond = budget > 0 ? MIN_PER_SECOND : 0;
  return {
    upstream,
    stalls: new Stalls(),
    budget: new RetryBudget({ budget, minPerSecond }, clock),
    clock,
  };
}

export interface Copier {
  /** Whether all of the request is at hand. */
  readonly canCopy: boolean;
  sendCopy(lease: Lease): void;
}

/** Whether the copy's answer was the one that the client got. */
export type HedgeOutcome = 'won' | 'lost';

/** Decides whether and when one request gets its one copy. It does no I/O. */
export class Hedge {
  /** Set once the copy has been sent. */
  outcome: HedgeOutcome | undefined;
  #timer: Timer | undefined;
  #copy: { readonly lease: Lease; readonly of: Lease; readonly alarm: Alarm } | undefined;

  constructor(
    private readonly hedging: Hedging,
    private readonly claim: Claim,
  ) {}

  /** Watches a try, until it is `answered` or `stop` is called. */
  watch(lease: Lease, copier: Copier): void {
    if (this.outcome) return;
    const { stalls, clock } = this.hedging;
    const look = (wasDue: boolean): void => {
      const nowMs = clock.now();
      const alarm = stalls.nextAlarm(lease);
      const leftMs = alarm.sinceMs + alarm.limitMs - nowMs;
      const isDue = leftMs <= 0;
      if (isDue && wasDue && copier.canCopy && this.#send(lease, alarm, copier)) return;
      // Ever less often, since a poll may be missed or a backend come free at any time.
      const laterMs = Math.max(stalls.usualMs, (nowMs - lease.sinceMs) / 4);
      // An alarm takes two looks, so that an answer that came during a stall of this process is read.
      const delayMs = isDue ? (wasDue ? laterMs : 0) : Math.min(leftMs, laterMs);
      this.#timer = clock.after(Math.ceil(delayMs), () => look(isDue));
    };
    look(false);
  }

  /** This try, or the copy, has brought a good answer. */
  answered(lease: Lease): void {
    const { stalls, clock } = this.hedging;
    const copy = this.#copy;
    this.stop();
    if (!lease.isLongPoll) stalls.answered(clock.now() - lease.sinceMs);
    if (lease === copy?.of) stalls.wasFalse(copy.alarm, clock.now());
    else if (lease === copy?.lease) {
      this.outcome = 'won';
      stalls.wasTrue(copy.alarm);
    }
  }

  stop(): void {
    this.#timer?.cancel();
  }

  #send(of: Lease, alarm: Alarm, copier: Copier): boolean {
    const { upstream, budget } = this.hedging;
    const lease = budget.hasOne() ? upstream.leaseOther(this.claim, []) : undefined;
    if (!lease) return false;
    budget.take();
    of.backend.hedges++;
    this.outcome = 'lost';
    this.#copy = { lease, of, alarm };
    copier.sendCopy(lease);
    return true;
  }
}
