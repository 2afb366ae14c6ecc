import type { LimitsConfig } from '../../config/schema/listener.js';
import type { ByteAllowance } from '../../support/byte-allowance.js';
import type { Clock } from '../../support/clock.js';
import { Admission, type Applicant } from './admission.js';
import type { Caller, IncomingRequest } from '../../wire/http/caller.js';
import type { Destination } from './destination.js';
import { Exchange, type ExchangeContext } from './exchange.js';
import { hasPassedThrough } from './forwarded.js';
import { forwardsLeft } from './max-forwards.js';
import { NO_FIELDS } from '../../wire/http/fields.js';
import { badRequest, type Refusal } from '../../wire/http/refusal.js';
import { refuse } from '../../wire/http/refuse.js';
import type { Result } from './result.js';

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

const NO_ROUTE: Refusal = {
  status: 404,
  error: 'destination_not_found',
  message: 'no route or upstream matches this request',
};

const LOOP: Refusal = {
  status: 502,
  error: 'proxy_loop_detected',
  message: 'this request has already passed through here',
};

/** To reflect a request would show a script the credentials that its browser added. */
const NO_TRACE = badRequest('Max-Forwards ends this TRACE here, and it is not reflected', 501);

/** Takes the requests of all listeners through admission to an exchange, and records each once. */
export class Proxy {
  readonly admission: Admission;
  readonly #context: ExchangeContext;

  constructor(
    limits: LimitsConfig,
    private readonly clock: Clock,
    private readonly onRecord: (record: RequestRecord) => void,
    allowance: ByteAllowance,
  ) {
    this.admission = new Admission(limits, clock);
    this.#context = { clock, clientIdleMs: limits.clientIdle, allowance };
  }

  serve(caller: Caller, destination: Destination | undefined): void {
    const { request } = caller;
    const startMs = this.clock.now();
    const record = (result: Result): void => {
      const durationMs = this.clock.now() - startMs;
      const upstream = destination?.upstream.name;
      // Spelled out, since a spread here would take a twentieth of a request's time.
      this.onRecord({
        status: result.status,
        backend: result.backend,
        tries: result.tries,
        declines: result.declines,
        hedge: result.hedge,
        queuedAtMs: result.queuedAtMs,
        triedAtMs: result.triedAtMs,
        answeredAtMs: result.answeredAtMs,
        refusal: result.refusal,
        request,
        upstream,
        startMs,
        durationMs,
      });
    };
    const reject = (refusal?: Refusal): void => {
      caller.watcher = undefined;
      if (refusal) refuse(caller, refusal);
      record({ status: refusal?.status, tries: 0, refusal });
    };

    if (!destination) return reject(NO_ROUTE);
    if (hasPassedThrough(request, destination.pseudonym)) return reject(LOOP);
    if (forwardsLeft(request) === 0) {
      if (request.method === 'TRACE') return reject(NO_TRACE);
      caller.respond({ status: 200, fields: ['Content-Length', '0'], final: true });
      caller.end(NO_FIELDS);
      caller.discardBody();
      return record({ status: 200, tries: 0 });
    }

    const applicant: Applicant = {
      reject,
      admit: () => {
        destination.connections.hold();
        new Exchange(caller, destination, this.#context, (result) => {
          record(result);
          this.admission.leave();
          destination.connections.letGo();
        }).start();
      },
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
