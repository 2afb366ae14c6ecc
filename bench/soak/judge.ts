// Holds each request against the rules of docs/reference/protocols.md.
import type { Delivery, Evidence, Outcome } from './evidence.js';
import type { Order } from './orders.js';
import { TIMEOUT_MS, TRIES } from './sidecar/settings.js';
import { overlap, STALL_MS } from './stalls.js';
import { trialOf } from './trials.js';

/** These errors say that the request went nowhere, so any method may be tried again. */
const UNSENT = ['connection_refused', 'connection_timeout', 'destination_unavailable'];

/** A filter's refusal or failure. No fault explains one, and a trial's is not a `refused` ending. */
const OF_A_FILTER = ['http_request_denied', 'proxy_internal_error'];

export interface Verdicts {
  readonly findings: string[];
  /** Requests that a pod failed or held up, and that another try answered. */
  readonly hidden: number;
  /** Failures that the rules allow. */
  readonly excused: number;
}

/** What befell one request. */
interface Case extends Outcome {
  readonly deliveries: readonly Delivery[];
  /** A pod died under it, or so shortly before that the sidecar may not have known. */
  readonly dying: string | undefined;
  /** A dead pod may still have been listed. */
  readonly deadListed: boolean;
  readonly stalls: number;
  readonly clientStalled: boolean;
}

export function judge(evidence: Evidence): Verdicts {
  const cases = evidence.outcomes.map((outcome) => caseOf(outcome, evidence));
  const sound = cases.filter((each) => !offenceIn(each));
  return {
    findings: cases.flatMap((each) => {
      const offence = offenceIn(each);
      return offence ? `${offence}: ${JSON.stringify(each)}` : [];
    }),
    hidden: sound.filter(({ ending, deliveries }) => ending.as === 'whole' && deliveries.length > 1)
      .length,
    excused: sound.filter(({ ending }) => 'error' in ending).length,
  };
}

function caseOf(outcome: Outcome, { deliveries, kills, stalls }: Evidence): Case {
  return {
    ...outcome,
    deliveries: deliveries.filter(({ id }) => id === outcome.order.id),
    dying: kills.find((kill) => overlap(outcome, { ...kill, toMs: kill.toMs + STALL_MS }))?.pod,
    deadListed: kills.some(({ fromMs }) => fromMs <= outcome.toMs),
    stalls: stalls.filter((stall) => overlap(outcome, stall)).length,
    clientStalled: stalls.some((stall) => stall.ofClient && overlap(outcome, stall)),
  };
}

function offenceIn(it: Case): string | undefined {
  const { order, ending, body, deliveries } = it;
  if (body === 'other') return 'a crossed answer';
  if (isPost(order) && deliveries.length > 1) return 'a POST delivered twice';
  const { isStopped, crowd } = trialOf(order);
  if (isStopped && deliveries.length > 0) return 'a request that a filter should have stopped';
  switch (ending.as) {
    case 'whole':
      if (body !== 'all') return 'a cut body taken as whole';
      if (it.fieldsDiffer) return 'a header or trailer lost or changed';
      return order.trial && !crowd && !it.acted ? 'a filter that did not act' : undefined;
    case 'broken':
      return mayBreak(it) ? undefined : 'an answer broken for no reason';
    case 'refused':
      if (OF_A_FILTER.includes(ending.error)) return 'a refusal by a filter for no reason';
      return mayRefuse(it, ending.error) ? undefined : 'a failure that a retry should have hidden';
    case 'hung':
      return 'a request that never ended';
    case 'left':
      return undefined;
  }
}

function mayBreak(it: Case): boolean {
  return (
    it.deliveries.some(({ fate, pod }) => fate === 'cut' || pod === it.dying) || mayTimeOut(it)
  );
}

function mayRefuse(it: Case, error: string): boolean {
  if (UNSENT.includes(error)) return mostTriesLost(it) >= TRIES;
  if (error.endsWith('_timeout')) return mayTimeOut(it);
  // A 408, for an upload that fell silent.
  if (error === 'http_request_error') return it.clientStalled && mayTimeOut(it);
  // An inbound entry has no other pod to try, and its 502 is an answer like any other to the caller.
  if (!isPost(it.order) && it.order.way !== 'inbound') return mostTriesLost(it) >= TRIES;
  // It may have arrived unread: at a pod that died, or that woke to close an idle connection.
  if (it.deliveries.length === 0) return it.dying !== undefined || it.stalls > 0;
  return it.deliveries.some(({ fate, pod }) => fate !== 'serve' || pod === it.dying);
}

function mayTimeOut({ fromMs, toMs, stalls }: Case): boolean {
  // A timer counts from its event loop's last turn, which may be a little before the request.
  return stalls > 0 && toMs - fromMs > TIMEOUT_MS - STALL_MS;
}

/** A dying pod can take two: a kept-alive connection, and a new one that it never accepts. */
function mostTriesLost({ deliveries, dying, deadListed, stalls }: Case): number {
  const toKill = dying ? 2 : Number(deadListed);
  return deliveries.filter(({ fate }) => fate !== 'serve').length + toKill + stalls;
}

function isPost({ kind }: Order): boolean {
  return kind === 'POST' || kind === 'gRPC';
}
