// One request's way through the simulated pods: its declines, its copy, and its deadline.
import { isFault } from '../../src/fleet/table/lease.js';
import type { Clock } from '../../src/support/clock.js';
import type { Balancer, Choice } from './contenders.js';
import type { Job } from './pod.js';

/** What a decline costs: there and back, through two sidecars. */
const HOP_MS = 0.5;

export interface Order {
  readonly job: Job;
  /** It fails on a pod whose share of errors is greater. */
  readonly luck: number;
  readonly deadlineMs: number;
  /** What an answer that takes no worker takes. */
  readonly quickMs: number;
}

export interface Fate {
  /** It got the answer of a sound pod in time. */
  readonly isSound: boolean;
  readonly declines: number;
  readonly copies: number;
}

export function sendRequest(
  balancer: Balancer,
  { job, luck, deadlineMs, quickMs }: Order,
  clock: Clock,
  onOver: (fate: Fate) => void,
): void {
  const open = new Map<Choice, Job>();
  let [declines, copies] = [0, 0];

  const close = (choice: Choice, how: () => void): void => {
    const own = open.get(choice);
    if (own) own.abandoned = true;
    open.delete(choice);
    how();
  };
  const cancelAll = (): void => open.forEach((_, each) => close(each, () => each.cancel?.()));
  const end = (choice: Choice, status?: number, isSound = false): void => {
    close(choice, () => choice.end(status));
    if (status && isFault(status) && open.size > 0) return;
    deadline.cancel();
    cancelAll();
    onOver({ isSound, declines, copies });
  };
  const deadline = clock.after(deadlineMs, () => {
    const [first] = open.keys();
    if (first) end(first);
  });

  const arrive = (choice: Choice): void => {
    const { pod, offer } = choice;
    const own = { ...job };
    open.set(choice, own);
    if (offer && pod.declines(offer.acceptedMs)) {
      const reading = pod.reading();
      declines++;
      return void clock.after(HOP_MS, () => {
        if (open.delete(choice)) arrive(offer.declined(reading));
      });
    }
    const { errors = 0, status: error = 500 } = pod.condition;
    const isSound = luck >= errors || (error === job.status && error !== 200);
    const status = isSound ? job.status : error;
    const done = (): void => {
      if (open.has(choice)) end(choice, status, isSound);
    };
    if (isSound && job.workMs > 0) pod.serve(own, done);
    else pod.turnAway(status, quickMs, done);
    choice.watch?.((copy) => {
      copies++;
      arrive(copy);
    });
  };
  arrive(balancer.pick(job.path));
}
