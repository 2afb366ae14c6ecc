import type { StreamRecord } from '../../traffic/layer4/stream.js';
import { queuedMsOf, type RequestRecord } from '../../traffic/listen/admission.js';
import { callerIdOf, NO_CALLER } from '../../traffic/exchange/forwarded.js';
import { Histogram } from '../../support/histogram.js';
import { increment } from '../../support/lookup.js';
import type { GrpcCode } from '../../wire/http/grpc-status.js';

/** nginx's name for a client that left before the answer. */
const LEFT = 499;
/** Callers of one upstream that are counted by name. Further ones are `other`. */
const MAX_CALLERS = 200;

/** What has gone to one upstream. */
export class Counts {
  readonly codes = new Map<number, number>();
  readonly grpcCodes = new Map<GrpcCode, number>();
  readonly errors = new Map<string, number>();
  /** By the filter that made them. */
  readonly refusals = new Map<string, number>();
  /** By caller, and then by what `access` did. */
  readonly callers = new Map<string, Map<string, number>>();
  readonly durations = new Histogram();
  retries = 0;
  declines = 0;
  readonly hedges = { won: 0, lost: 0 };
  /** Requests that waited for a backend at `maxInFlight`, and for how long in all. */
  queued = 0;
  queuedSeconds = 0;
  readonly streams = new Map<
    string,
    { ends: Map<string, number>; received: number; sent: number }
  >();
}

/** Plain counters, with no labels to look up for a request. They become series at a scrape. */
export class TrafficCounts {
  /** Requests with no route have the empty name. */
  readonly byUpstream = new Map<string, Counts>();

  request(record: RequestRecord): void {
    const { upstream = '', status = LEFT, tries, refusal, durationMs } = record;
    const queuedMs = queuedMsOf(record);
    const counts = this.#of(upstream, tries);
    counts.declines += record.declines ?? 0;
    if (record.hedge) counts.hedges[record.hedge]++;
    if (queuedMs !== undefined) {
      counts.queued++;
      counts.queuedSeconds += queuedMs / 1000;
    }
    counts.durations.add(durationMs / 1000);
    increment(counts.codes, status);
    if (record.grpcCode) increment(counts.grpcCodes, record.grpcCode);
    if (refusal?.filter) increment(counts.refusals, refusal.filter);
    if (refusal) increment(counts.errors, refusal.error);
    const caller = callerIdOf(record.request);
    if (caller)
      countCaller(counts, caller, refusal?.filter === 'access' ? 'refused' : record.notes?.access);
  }

  stream(record: StreamRecord): void {
    const { upstream, protocol, tries, refusal, receivedBytes, sentBytes } = record;
    const counts = this.#of(upstream, tries);
    const { streams } = counts;
    if (record.caller) countCaller(counts, record.caller, record.access);
    const own = streams.get(protocol) ?? { ends: new Map<string, number>(), received: 0, sent: 0 };
    streams.set(protocol, own);
    increment(own.ends, refusal?.error ?? 'none');
    own.received += receivedBytes;
    own.sent += sentBytes;
  }

  /** Drops what was counted for other upstreams. Unrouted, direct and inbound requests have none to lose. */
  keepOnly(upstreams: ReadonlyMap<string, unknown>): void {
    for (const name of this.byUpstream.keys()) {
      if (!upstreams.has(name) && !/^($|inbound:|\(direct\))/.test(name))
        this.byUpstream.delete(name);
    }
  }

  #of(upstream: string, tries: number): Counts {
    let counts = this.byUpstream.get(upstream);
    if (!counts) this.byUpstream.set(upstream, (counts = new Counts()));
    if (tries > 1) counts.retries += tries - 1;
    return counts;
  }
}

function countCaller({ callers }: Counts, caller: string, access = 'passed'): void {
  const hasName = callers.has(caller) || callers.size < MAX_CALLERS || caller === NO_CALLER;
  const name = hasName ? caller : 'other';
  const own = callers.get(name) ?? new Map<string, number>();
  callers.set(name, own);
  increment(own, access);
}
