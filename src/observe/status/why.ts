// Why a backend gets less traffic than its share, or none.
import type { UpstreamConfig } from '../../config/schema/upstream.js';
import { currentLoad } from '../../fleet/estimates/queue.js';
import { TUNING } from '../../fleet/estimates/tuning.js';
import type { ResponseStats } from '../../fleet/outliers/throttle.js';
import { isAvailable } from '../../fleet/table/availability.js';
import type { Backend } from '../../fleet/table/backend.js';
import type { Tally } from './history.js';
import type { BackendStatus } from './status.js';
import { amount, count, duration, percent } from './words.js';

/** A wait is a stall when it is this long, and this many times the backend's own latency. */
const STALL_MS = 1000;
const STALL_RATIO = 10;
/** Any busy backend fails now and then; more than this share of its tries is a fault. */
const USUAL_FAILURES = 0.05;
/** A backend is passed over when it gets half of the tries due to it, and these are enough to tell. */
const ENOUGH_TRIES = 10;
const ENOUGH_IN_A_MINUTE = 4;
/** From so many refusals in a row on, they are given as a count, and not as a running mean. */
const STREAK = 3;
/** A latency or a load is worth a word when it is this many times the usual. */
const CLEARLY_MORE = 1.25;

/** A backend with what it has had lately. */
export interface Traffic {
  readonly backend: Backend;
  /** Its tries in about the last ten seconds. */
  readonly tries: number;
  readonly lastMinute: Tally;
}

/** Explains each backend of one upstream at one moment, against the others. */
export class Explainer {
  readonly #offered: ReadonlySet<Backend>;
  /** The tries that are due to one unit of weight: lately, and in the last minute. */
  readonly #due: { readonly lately: number; readonly lastMinute: number };
  /** The latency and the load of the backends, weighted by their tries. */
  readonly #usual: { readonly latencyMs: number; readonly load: number };
  readonly #busiest: Backend | undefined;

  /** `offered`: the backends that a request would be given a choice of now. */
  constructor(
    traffic: readonly Traffic[],
    offered: readonly Backend[],
    private readonly config: Pick<UpstreamConfig, 'slowStart' | 'prefer' | 'hashKey'>,
    private readonly nowMs: number,
  ) {
    this.#offered = new Set(offered);
    const peers = traffic.filter(({ backend }) => this.#offered.has(backend));
    const weights = sum(peers, ({ backend }) => backend.endpoint.weight);
    this.#due = {
      lately: sum(peers, ({ tries }) => tries) / weights,
      lastMinute: sum(peers, ({ lastMinute }) => lastMinute.tries) / weights,
    };
    this.#usual = {
      latencyMs: meanByTries(peers, ({ latencyMs }) => latencyMs),
      load: meanByTries(peers, ({ report }) => currentLoad(report, nowMs)),
    };
    this.#busiest = peers.reduce((a, b) => (b.tries > (a?.tries ?? 0) ? b : a), peers[0])?.backend;
  }

  explain(traffic: Traffic): Pick<BackendStatus, 'why' | 'troubled'> {
    const { backend } = traffic;
    const faults = this.#faults(traffic);
    const reasons = [...this.#rules(backend), ...faults];
    if (reasons.length === 0 && this.#isPassedOver(traffic))
      reasons.push(...this.#comparisons(backend));
    return { why: reasons.join('; ') || null, troubled: backend.enabled && faults.length > 0 };
  }

  /** What holds it back by design. */
  #rules(backend: Backend): string[] {
    const { endpoint, standing } = backend;
    return present(
      endpoint.down && 'marked down in the configuration',
      endpoint.drain && 'marked to drain in the configuration',
      standing.drained && 'drained by an operator',
      standing.check === 'unknown' && !endpoint.down && 'waiting for its first check',
      endpoint.backup && !this.#offered.has(backend) && 'a backup, for when no other is available',
      backend.full && `at its maxInFlight of ${endpoint.maxInFlight ?? 0}`,
    );
  }

  #faults({ backend, lastMinute: { tries, failures } }: Traffic): string[] {
    const { standing, causes, latencyMs = 0, responses, endpoint, state } = backend;
    const offered = this.#offered.has(backend);
    const out = state === 'unhealthy' || state === 'ejected';
    const behind = !offered && isAvailable(backend) && !endpoint.backup;
    const stalledMs = backend.stalledMs(this.nowMs);
    return present(
      standing.check === 'unhealthy' && `its check fails: ${causes.check ?? ''}`,
      standing.ejected && `${state === 'ejected' ? '' : 'ejected: '}${causes.ejected ?? ''}`,
      out && offered && 'tried all the same, since none is healthy',
      standing.poll !== 'answered' &&
        `${causes.poll ?? ''}${behind ? ', so it is ranked behind those that answer' : ''}`,
      stalledMs > Math.max(STALL_MS, STALL_RATIO * latencyMs) && stall(stalledMs),
      failures > USUAL_FAILURES * tries &&
        !standing.ejected &&
        `${count(failures, 'failure')} in the last minute; the last: ${backend.lastFailure ?? ''}`,
      ...(out ? [] : throttleReasonsOf(responses)),
    );
  }

  /** By the last seconds or, where those have had too few tries to tell, by the last minute. */
  #isPassedOver({ backend, tries, lastMinute }: Traffic): boolean {
    const { weight } = backend.endpoint;
    const [got, due] =
      this.#due.lately * weight >= ENOUGH_TRIES
        ? [tries, this.#due.lately * weight]
        : [lastMinute.tries, this.#due.lastMinute * weight];
    return this.#offered.has(backend) && due >= ENOUGH_IN_A_MINUTE && got < due / 2;
  }

  /** What sets a sound backend apart from those that get the traffic. */
  #comparisons(backend: Backend): string[] {
    const { slowStart, prefer, hashKey } = this.config;
    if (hashKey) return ['few of the recent keys hash to it'];
    const usual = this.#usual;
    const { latencyMs = 0, report, endpoint, availableSinceMs } = backend;
    const stalledMs = backend.stalledMs(this.nowMs);
    const load = currentLoad(report, this.nowMs) ?? 0;
    return present(
      this.nowMs - availableSinceMs < slowStart && 'in its slow start',
      prefer &&
        endpoint[prefer] !== this.#busiest?.endpoint[prefer] &&
        `another ${prefer} is preferred`,
      latencyMs > CLEARLY_MORE * usual.latencyMs + TUNING.resolutionMs &&
        `slower than the others (about ${duration(latencyMs)} against ${duration(usual.latencyMs)})`,
      stalledMs > CLEARLY_MORE * usual.latencyMs + TUNING.resolutionMs && stall(stalledMs),
      load > CLEARLY_MORE * usual.load &&
        `reports more load (${amount(load)} against ${amount(usual.load)})`,
    );
  }
}

function stall(ms: number): string {
  return `a request has waited ${duration(ms)} for it, and none has been served since`;
}

/** What its state does not show, since none of it is a failure. */
function throttleReasonsOf(responses: ResponseStats): string[] {
  const { refused = 0, peersRefused, lastRefusal, latencyMs, peers } = responses;
  const own =
    responses.refusedInARow >= STREAK
      ? `it refused its last ${responses.refusedInARow} requests`
      : `it has lately refused about ${percent(refused)} of its requests`;
  return present(
    responses.isRefusing &&
      lastRefusal !== undefined &&
      `${own}, and its peers refuse about ${percent(peersRefused)}; the last: it returned ${lastRefusal}`,
    responses.isTooQuick &&
      peers.latencyMs > latencyMs + TUNING.resolutionMs &&
      `it answers in about ${duration(latencyMs)} and its peers in ${duration(peers.latencyMs)}, so it may be broken`,
  );
}

function present(...phrases: (string | false | undefined)[]): string[] {
  return phrases.filter((phrase) => typeof phrase === 'string');
}

function sum(all: readonly Traffic[], valueOf: (each: Traffic) => number): number {
  return all.reduce((total, each) => total + valueOf(each), 0);
}

/** Weighted by tries. NaN, which fails every comparison, if no backend that was tried has a value. */
function meanByTries(
  all: readonly Traffic[],
  valueOf: (backend: Backend) => number | undefined,
): number {
  const known = all.filter(({ backend }) => valueOf(backend) !== undefined);
  const isQuiet = sum(known, ({ tries }) => tries) < ENOUGH_TRIES;
  const triesOf = (each: Traffic): number => (isQuiet ? each.lastMinute : each).tries;
  return sum(known, (each) => triesOf(each) * (valueOf(each.backend) ?? 0)) / sum(known, triesOf);
}
