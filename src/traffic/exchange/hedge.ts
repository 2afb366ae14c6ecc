import type { Duplex } from 'node:stream';
import { isFault } from '../../fleet/outliers/outcome.js';
import type { Alarm } from '../../fleet/table/stalls.js';
import type { Timer } from '../../support/clock.js';
import { statusOf } from '../../wire/http/grpc-status.js';
import type { ResponseHead } from '../../wire/http/message.js';
import type { Refusal } from '../../wire/http/refusal.js';
import { inRanges } from '../../wire/http/status.js';
import type { Failure } from '../../wire/net/failure.js';
import { Attempt, type Job, type AttemptListener } from './attempt.js';
import type { Result } from './context.js';
import type { Hedging } from './destination.js';
import { failLease } from './retry.js';

interface Race {
  readonly first: Attempt;
  readonly copy: Attempt;
}

/** The request that is hedged. It hears of one attempt at a time, as if there were no other. */
export interface HedgedRequest extends Job, AttemptListener {
  /** Whether the whole request body is buffered, so that it can be sent again. */
  readonly canCopy: boolean;
  sendCopy(copy: Attempt): void;
  /** The copy has taken the place of the first attempt. */
  follow(copy: Attempt): void;
}

/**
 * The layer between a request and its attempts that sends one copy, when a backend seems stuck. The
 * first good answer wins, and the other attempt is stopped.
 */
export class Hedge implements AttemptListener {
  /** Set once the copy has been sent. */
  outcome: Result['hedge'];
  #timer: Timer | undefined;
  /** Set while both are under way. */
  #race: Race | undefined;
  /** Why the copy was sent, and for which attempt. */
  #cause: { readonly alarm: Alarm; readonly first: Attempt } | undefined;

  constructor(
    private readonly hedging: Hedging,
    private readonly request: HedgedRequest,
  ) {}

  /**
   * Checks an attempt from time to time, until it has an outcome, and sends the copy if its backend
   * seems stuck.
   */
  watch(first: Attempt): void {
    if (this.outcome) return;
    const { stalls } = this.hedging;
    const { context } = this.request;
    const { clock } = context.resources;
    const check = (wasDue: boolean): void => {
      const nowMs = clock.now();
      const alarm = stalls.nextAlarm(first.lease);
      const leftMs = alarm.sinceMs + alarm.limitMs - nowMs;
      const isDue = leftMs <= 0;
      if (isDue && wasDue && this.request.canCopy && this.#sendCopy(first, alarm)) return;
      // Keep checking, with back-off, since at any time a load poll may be missed or a backend come free.
      const laterMs = Math.max(stalls.usualMs, (nowMs - first.lease.sinceMs) / 4);
      // An alarm must be due in two checks in a row, so that a response that came while our event
      // loop was blocked is read first.
      const delayMs = isDue ? (wasDue ? laterMs : 0) : Math.min(leftMs, laterMs);
      this.#timer = clock.after(Math.ceil(delayMs), () => context.guard(() => check(isDue)));
    };
    check(false);
  }

  /**
   * Stops watching, and cancels a copy that is under way. Losing the race is not a failure of its
   * backend.
   */
  stop(): void {
    const copy = this.#race?.copy;
    this.#timer?.cancel();
    this.#race = undefined;
    copy?.stop();
    copy?.lease.release();
  }

  onInterim(head: ResponseHead, attempt: Attempt): void {
    // The client may have had these from the first attempt.
    if (!attempt.isCopy) this.request.onInterim(head, attempt);
  }

  onHead(head: ResponseHead, attempt: Attempt): void {
    const race = this.#race;
    const status = statusOf(head);
    const isBad =
      isFault(status) || inRanges(status, this.request.destination.config.retry.statuses);
    if (race?.first === attempt && isBad) return this.#followCopy(race);
    if (race?.copy === attempt) {
      const { method } = attempt.context.request;
      // The refusal of a write may be the first attempt's own doing, as the 404 to a second DELETE is.
      if (isBad || (status >= 400 && method !== 'GET' && method !== 'HEAD')) return this.stop();
      race.first.lease.lose();
      this.#followCopy(race);
    }
    if (!isBad) this.#learnFrom(attempt);
    this.stop();
    this.request.onHead(head, attempt);
  }

  onTunnel(head: ResponseHead, connection: Duplex): void {
    this.request.onTunnel(head, connection);
  }

  onDeclined(attempt: Attempt): void {
    this.stop();
    this.request.onDeclined(attempt);
  }

  onFailure(failure: Failure, attempt: Attempt): void {
    const race = this.#race;
    // A copy does not lengthen the time that the request is allowed.
    const isOutOfTime =
      race?.first === attempt && failure.reach === 'sent' && failure.type.endsWith('_timeout');
    if (!race || isOutOfTime) {
      this.stop();
      return this.request.onFailure(failure, attempt);
    }
    attempt.stop();
    failLease(attempt.lease, failure);
    if (attempt === race.first) this.#followCopy(race);
    else this.stop();
  }

  onOver(refusal?: Refusal): void {
    this.request.onOver(refusal);
  }

  #sendCopy(first: Attempt, alarm: Alarm): boolean {
    const { upstream, budget } = this.hedging;
    const lease = budget.canTake() ? upstream.leaseOther(first.claim, []) : undefined;
    if (!lease) return false;
    budget.take();
    first.lease.backend.hedges++;
    const copy = new Attempt(lease, this.request, this, true, undefined);
    this.outcome = 'lost';
    this.#race = { first, copy };
    this.#cause = { alarm, first };
    try {
      this.request.sendCopy(copy);
    } catch {
      // The first attempt is still under way, and needs nothing of this one.
      this.stop();
    }
    return true;
  }

  #followCopy({ first, copy }: Race): void {
    this.#race = undefined;
    this.request.follow(copy);
    first.stop();
    first.lease.release();
  }

  /** Records the latency of a good response, and whether the alarm was true or false. */
  #learnFrom(attempt: Attempt): void {
    const { stalls } = this.hedging;
    const { isLongPoll, sentAtMs } = attempt.lease;
    const nowMs = this.request.context.resources.clock.now();
    const cause = this.#cause;
    if (!isLongPoll) stalls.answered(nowMs - (sentAtMs || attempt.startMs));
    if (cause?.first === attempt) stalls.wasFalse(cause.alarm, nowMs);
    else if (cause && attempt.isCopy) {
      this.outcome = 'won';
      stalls.wasTrue(cause.alarm);
    }
  }
}
