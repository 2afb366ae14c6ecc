// What a request does at a pod, and how long its client waits.
import type { Clock } from '../../src/support/clock.js';
import type { Job, Pod, StreamKind } from './pod.js';

export interface Answer {
  readonly status: number;
  /** It is what a sound pod would give. */
  readonly isSound: boolean;
  /** It is the head of one of these, which lasts until its client leaves. */
  readonly begins?: 'events' | 'downloads';
}

export interface Request {
  readonly path: string;
  /** Takes it to a pod, which answers in a later event. Gives the function that hangs up. */
  readonly visit: (pod: Pod, onAnswer: (answer: Answer) => void) => () => void;
}

export interface Fate {
  /** It got the answer of a sound pod. */
  readonly isSound: boolean;
  readonly declines: number;
  readonly copies: number;
}

export interface Order {
  readonly job: Job;
  /** It fails on a pod whose share of errors is greater. */
  readonly luck: number;
  /** What an answer that takes no worker takes. */
  readonly quickMs: number;
}

export function plainRequest({ job, luck, quickMs }: Order): Request {
  return {
    path: job.path,
    visit(pod, onAnswer) {
      const own = { ...job };
      const { errors = 0, status: error = 500 } = pod.condition;
      const isSound = luck >= errors || (error === job.status && error !== 200);
      const status = isSound ? job.status : error;
      const done = (): void => {
        if (!own.abandoned) onAnswer({ status, isSound });
      };
      if (isSound && job.workMs > 0) pod.serve(own, done);
      else pod.turnAway(status, quickMs, done);
      return () => (own.abandoned = true);
    },
  };
}

/** A long poll is answered at `untilMs`, and the others at once. */
export function lastingRequest(kind: StreamKind, untilMs: number, clock: Clock): Request {
  const begins = kind === 'long polls' ? undefined : kind;
  return {
    path: '/watch',
    visit(pod, onAnswer) {
      const close = pod.hold(kind);
      const timer = clock.after(begins ? 0 : untilMs - clock.now(), () => {
        if (!begins) close(true);
        onAnswer({ status: 200, isSound: true, ...(begins && { begins }) });
      });
      return () => {
        timer.cancel();
        close(false);
      };
    },
  };
}
