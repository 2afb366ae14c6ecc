import type { Fleet, Reports } from '../fleet.js';
import type { Entrances } from '../generator.js';
import type { Program } from '../../support/programs.js';
import type { Stage } from '../../support/stage.js';

export interface Setting {
  readonly stage: Stage;
  readonly fleet: Fleet;
  /** The traffic is gRPC, and so HTTP/2 on both sides. */
  readonly grpc: boolean;
  /** The ports in another order for each balancer, so that their tie-breaks are not in step. */
  readonly orders: (ports: readonly number[]) => number[][];
}

export interface Contender {
  readonly needs?: Program;
  readonly reports: Reports;
  /** Starts balancers that share no state, and resolves when they listen. */
  start(setting: Setting): Promise<Entrances>;
}
