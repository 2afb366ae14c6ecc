import { Consensus } from './consensus.js';
import { Norm } from './norm.js';
import { Persistence } from './persistence.js';
import { Streams } from './streams.js';

/** What is usual in a fleet: the service times that we see and that it reports, its answers, its streams. */
export class Norms {
  /** Ours are blurred by the queues of other callers. */
  readonly observed = new Norm({ caution: 0.9, whenCalm: 2.4, whenAlarmed: 1.6 });
  readonly reported = new Norm({ caution: 1.6 });
  readonly persistence = new Persistence();
  readonly consensus = new Consensus();
  readonly streams = new Streams();
}
