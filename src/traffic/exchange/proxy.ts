import type { LimitsConfig } from '../../config/schema/listener.js';
import type { ByteAllowance } from '../../support/byte-allowance.js';
import type { Clock } from '../../support/clock.js';
import { Admission, type Applicant } from './admission.js';
import type { IncomingRequest } from '../../wire/http/caller.js';
import type { ExchangeContext } from './exchange.js';
import { turnAway, type Client, type Target } from './handler.js';
import type { Refusal } from '../../wire/http/refusal.js';
import type { Result } from './result.js';
import type { Witness } from './witness.js';

export interface RequestRecord extends Result {
  readonly request: IncomingRequest;
  readonly upstream: string | undefined;
  readonly startMs: number;
  readonly durationMs: number;
}

/** How long it waited for room, if it did. */
export function queuedMsOf(record: RequestRecord): number | undefined {
  const { queuedAtMs, triedAtMs = -Infinity, startMs, durationMs } = record;
  if (queuedAtMs === undefined) return undefined;
  return (triedAtMs >= queuedAtMs ? triedAtMs : startMs + durationMs) - queuedAtMs;
}

export interface Onlooker {
  /** Nothing, unless someone wants to follow this request's tries. */
  witness(request: IncomingRequest, upstream: string | undefined): Witness | undefined;
  onRequest(record: RequestRecord): void;
}

/** Takes the requests of all listeners through admission to their handlers, and records each once. */
export class Proxy {
  readonly admission: Admission;
  readonly context: ExchangeContext;

  constructor(
    limits: LimitsConfig,
    private readonly clock: Clock,
    private readonly onlooker: Onlooker,
    allowance: ByteAllowance,
  ) {
    this.admission = new Admission(limits, clock);
    this.context = { clock, clientIdleMs: limits.clientIdle, allowance };
  }

  serve(caller: Client, { upstream, handle }: Target): void {
    const { request } = caller;
    const startMs = this.clock.now();
    const witness = this.onlooker.witness(request, upstream);
    if (witness) caller.witness = witness;
    const record = (result: Result): void => {
      witness?.onOver(result);
      const durationMs = this.clock.now() - startMs;
      // Spelled out, since a spread here would take a twentieth of a request's time.
      this.onlooker.onRequest({
        status: result.status,
        backend: result.backend,
        tries: result.tries,
        declines: result.declines,
        hedge: result.hedge,
        queuedAtMs: result.queuedAtMs,
        triedAtMs: result.triedAtMs,
        answeredAtMs: result.answeredAtMs,
        refusal: result.refusal,
        notes: result.notes,
        request,
        upstream,
        startMs,
        durationMs,
      });
    };
    const reject = (refusal?: Refusal): void => turnAway(caller, record, refusal);
    const applicant: Applicant = {
      reject,
      admit: () =>
        handle(caller, (result) => {
          record(result);
          this.admission.leave();
        }),
    };
    caller.watcher = {
      onDrain: () => undefined,
      onLeave: (refusal) => {
        this.admission.withdraw(applicant);
        reject(refusal);
      },
    };
    this.admission.enter(applicant);
  }
}
