import type { LimitsConfig } from '../../config/schema/listener.js';
import type { Clock, Timer } from '../../support/clock.js';
import { overloaded, type Refusal } from '../../wire/http/refusal.js';

export interface Applicant {
  admit(): void;
  reject(refusal: Refusal): void;
}

/** Bounds the requests in flight. Those beyond wait their turn, in a bounded queue, for a time. */
export class Admission {
  inFlight = 0;
  readonly #waiting = new Map<Applicant, Timer>();
  #admitting = false;

  constructor(
    private readonly limits: Pick<LimitsConfig, 'inFlight' | 'waiting' | 'waitTimeout'>,
    private readonly clock: Clock,
  ) {}

  get waiting(): number {
    return this.#waiting.size;
  }

  /** Whoever is admitted calls `leave`, once. */
  enter(applicant: Applicant): void {
    if (this.inFlight < this.limits.inFlight) {
      this.inFlight++;
      return applicant.admit();
    }
    if (this.#waiting.size >= this.limits.waiting) {
      return applicant.reject(overloaded('too many requests in flight (limits.inFlight)'));
    }
    const timer = this.clock.after(this.limits.waitTimeout, () => {
      this.#waiting.delete(applicant);
      applicant.reject(overloaded('no turn came in time (limits.waitTimeout)'));
    });
    this.#waiting.set(applicant, timer);
  }

  /** Gives up a place in the queue. */
  withdraw(applicant: Applicant): void {
    this.#waiting.get(applicant)?.cancel();
    this.#waiting.delete(applicant);
  }

  leave(): void {
    this.inFlight--;
    // An applicant may leave from within `admit`; the loop below goes on without recursing.
    if (this.#admitting || this.#waiting.size === 0) return;
    this.#admitting = true;
    for (const applicant of this.#waiting.keys()) {
      if (this.inFlight >= this.limits.inFlight) break;
      this.withdraw(applicant);
      this.enter(applicant);
    }
    this.#admitting = false;
  }
}
