// What the clients of a scenario send, and when.
import type { Random } from '../../src/support/clock.js';
import type { EventClock } from './event-clock.js';
import type { Job } from './pod.js';
import type { Scenario } from './scenarios.js';

const TAIL_SIGMA = 1.2;
/** The length of a spell of poison, and of the calm between two, in multiples of the mean work. */
const SPELL = 100;

export class Traffic {
  /** Of the requests that take a worker. */
  readonly meanWorkMs: number;

  constructor(
    private readonly scenario: Scenario,
    private readonly clock: EventClock,
    readonly random: Random,
  ) {
    const { workMs, costly } = scenario;
    this.meanWorkMs = workMs * (costly ? 1 + costly.share * (costly.times - 1) : 1);
  }

  job(): Job {
    const { workMs, costly, notFound = 0, poison = 0 } = this.scenario;
    const isSpell = Math.floor(this.clock.now() / (SPELL * this.meanWorkMs)) % 2 === 1;
    if (isSpell && this.#happens(poison)) return { path: '/', workMs: 0, status: 500 };
    if (this.#happens(notFound)) return { path: '/', workMs: 0, status: 404 };
    const times = costly && this.#happens(costly.share) ? costly.times : 1;
    const path = times > 1 && costly?.ownPath ? '/report' : '/';
    return { path, workMs: workMs * times * this.#spread(), status: 200 };
  }

  poisson(perMs: number, arrive: () => void): void {
    this.clock.after(-Math.log(1 - this.random()) / perMs, () => {
      arrive();
      this.poisson(perMs, arrive);
    });
  }

  #happens(chance: number): boolean {
    return chance > 0 && this.random() < chance;
  }

  /** A factor with a mean of 1. */
  #spread(): number {
    const { random } = this;
    if (!this.scenario.heavyTail) return 0.5 + random();
    const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
    return Math.exp(TAIL_SIGMA * normal - TAIL_SIGMA ** 2 / 2);
  }
}
